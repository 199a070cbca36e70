"""The parts of `python -m baselines.evaluate`: its flags, and the replay of one draw."""

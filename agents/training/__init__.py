"""Training runs, on Stable-Baselines3."""

"""The config, interface and stepper of `BeamHopping-v0`."""

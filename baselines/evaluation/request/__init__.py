"""Turning a command line or a call of `compare` into a study."""

"""Saved runs: their files, and the check that stored results still hold."""

"""Adapters between sat-env and what users build themselves: models, wrappers and saved files."""

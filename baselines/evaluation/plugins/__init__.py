"""Policies from outside the project: in a file, in a module or in a live session."""

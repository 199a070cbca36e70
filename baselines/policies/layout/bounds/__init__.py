"""Proven lower bounds on the NQU of any layout."""

"""Proven lower bounds on the NQU. `docs/policies.md` gives the argument."""

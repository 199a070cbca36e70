"""Proven lower bounds on the NQU. `docs/policies.md` gives the argument."""

from baselines.bounds.cuts import lower_bound

__all__ = ["lower_bound"]

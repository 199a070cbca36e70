"""The problem as values: a system, its traffic, an allocation and its outcome."""

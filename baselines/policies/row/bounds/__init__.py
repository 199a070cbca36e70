"""The proven lower bound on the NQU of a row. Start reading at `lower_bound.py`."""

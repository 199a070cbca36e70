"""The proven lower bound on the NQU of any layout. Start reading at `ascent.py`."""

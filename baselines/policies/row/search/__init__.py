"""The search for carriers, power and a mapping on a row. Start reading at `solver.py`."""

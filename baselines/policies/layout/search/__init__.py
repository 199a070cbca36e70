"""The search for carriers, power and a mapping on any layout. Start reading at `solver.py`."""

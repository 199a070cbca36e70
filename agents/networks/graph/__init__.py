"""A network for any system: no weight belongs to a beam, a place or a number of beams.

`forward.py` is the pass from observations to actions. Only `network.py`, `tensors.py` and
`exploration.py` need torch, and only training uses them.
"""

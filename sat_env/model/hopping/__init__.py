"""Beam hopping: its settings, the queues that a policy sees, and episodes of them."""

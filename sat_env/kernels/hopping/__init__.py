"""Beam hopping: the cells' links, their queues, and the search for the cells to light."""

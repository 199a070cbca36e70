"""Optimise carriers, power and mapping, in time linear in the row."""

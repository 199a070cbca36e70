"""Optimise carriers, power and mapping on the pooled cost, in time linear in the row."""

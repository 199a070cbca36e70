"""Where users come from, how they move, and the snapshots that a seed gives."""

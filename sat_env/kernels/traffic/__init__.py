"""Where users come from, and how they move."""

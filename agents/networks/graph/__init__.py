"""A network for any system: no weight belongs to a beam, a place or a number of beams."""

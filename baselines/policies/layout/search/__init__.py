"""Search for carriers, power and a mapping on any layout."""

"""Searches and bounds that rely on the beams forming a row, along which they sweep."""

"""The parts of the environments that rely on the beams forming a row."""

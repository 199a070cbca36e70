"""Lists of terminals, from a file as people save it to positions among the beams."""

from sat_env.files.terminals.reader import read_terminals, read_with_notes

__all__ = ["read_terminals", "read_with_notes"]

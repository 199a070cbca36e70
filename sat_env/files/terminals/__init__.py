"""Lists of terminals, from a file as people save it to positions on the row of beams."""

from sat_env.files.terminals.reader import read_terminals, read_with_notes

__all__ = ["read_terminals", "read_with_notes"]

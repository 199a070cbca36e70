"""Read lists of terminals and of beams from files, in the forms that people save them in."""

from sat_env.files.terminals.reader import read_terminals, read_with_notes

__all__ = ["read_terminals", "read_with_notes"]

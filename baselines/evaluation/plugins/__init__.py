"""Finding a policy by its name, file or module."""

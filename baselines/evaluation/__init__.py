"""Fair comparisons between policies: the command, `compare`, saved runs and the report."""

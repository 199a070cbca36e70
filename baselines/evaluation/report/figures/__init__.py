"""The figures of a comparison, drawn from its stored results."""

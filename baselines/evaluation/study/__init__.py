"""A study, which compares policies on shared draws: its settings, metrics and results."""

"""A comparison of policies on shared draws: its settings, its measurements and its storage."""

"""A comparison of policies on shared draws: its plan, its measurements and its storage."""

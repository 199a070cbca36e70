"""The search and the lower bound for any layout. `docs/algorithms.md` describes both."""

"""The search and the lower bound for any layout. `docs/policies.md` describes both."""

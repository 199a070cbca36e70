"""The search and the lower bounds for any layout. `docs/policies.md` describes both."""

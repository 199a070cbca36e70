"""Reading and writing files: configurations, terminals, snapshots and stored scenarios."""

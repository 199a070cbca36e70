"""Reading and writing files: configurations, lists of terminals and stored scenarios."""

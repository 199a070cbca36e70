"""Pictures that put the beams side by side, as only a row allows."""

"""What `BeamHopping-v0` has of its own: its spaces, its keywords and its slots in a batch."""

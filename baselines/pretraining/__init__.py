"""How `gnn-joint` is trained: on generated systems, down the slopes of `joint`'s relaxed cost."""

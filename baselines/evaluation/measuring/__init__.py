"""Running one policy on one draw, in a worker process."""

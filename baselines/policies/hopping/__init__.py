"""The reference rules for beam hopping, and the yardstick `hindsight`."""

"""An allocation on a row of beams, as a picture and as text."""

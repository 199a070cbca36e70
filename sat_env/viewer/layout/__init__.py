"""An allocation on a layout, as maps and as text. The report draws the same maps."""

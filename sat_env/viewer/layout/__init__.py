"""The map of a layout, which the render and the report both draw."""

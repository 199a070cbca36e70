"""The allocation environments' config, interface and steppers, for a row and for a layout."""

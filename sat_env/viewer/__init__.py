"""Pictures and text of a snapshot and its outcome. Matplotlib loads when something is drawn."""

"""What users bring as files and flags: configurations and lists of terminals."""

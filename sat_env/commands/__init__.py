"""What the commands share: their scenario flags, console output and run folders."""

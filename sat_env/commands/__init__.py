"""What the two commands share: their scenario flags, console output and run folders."""

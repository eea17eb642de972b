"""What the daemon's socket and its client share."""

"""What to trust in an estimate."""

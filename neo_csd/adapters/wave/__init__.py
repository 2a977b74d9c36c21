"""waveCSD on Neo signals."""

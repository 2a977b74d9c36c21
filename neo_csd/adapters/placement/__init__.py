"""Where channels lie: finding positions, wiring, and the direction of depth."""

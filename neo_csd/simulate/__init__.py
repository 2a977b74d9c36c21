"""Known sources and the potentials that they make."""

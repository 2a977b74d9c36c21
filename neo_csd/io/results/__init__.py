"""Results and operators on disk, whole or not at all."""

"""A drop-in replacement for Elephant's CSD function."""

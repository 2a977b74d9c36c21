"""The neo-csd command."""

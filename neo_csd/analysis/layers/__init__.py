"""The input layer, and many animals on one axis of depth."""

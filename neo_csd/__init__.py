"""Current source density analysis for Neo and Elephant."""

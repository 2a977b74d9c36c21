"""Phase-realigned averaging and its relatives (Chen et al.)."""

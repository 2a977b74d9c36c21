"""Unit-aware estimators: Quantities in, an Operator out."""

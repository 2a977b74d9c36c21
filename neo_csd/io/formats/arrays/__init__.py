"""Bare arrays: NumPy, MATLAB and text."""

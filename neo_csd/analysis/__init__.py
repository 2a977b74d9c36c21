"""Analyses of Neo signals before and after the CSD step."""

"""Responses to events: trials, sinks and conditions."""

"""Picks the named fields out of log lines."""

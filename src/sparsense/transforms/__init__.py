"""The transforms package."""

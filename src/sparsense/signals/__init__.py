"""The signals package."""

"""The distributed package."""

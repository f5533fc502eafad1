"""The schemes package."""

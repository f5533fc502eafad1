"""The sketches package."""

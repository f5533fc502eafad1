"""The diagnostics package."""

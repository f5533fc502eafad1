"""Sketches that answer questions about order: quantiles of keys, by weight or by energy."""

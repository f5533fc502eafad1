"""Which rows differ between two tables, from their data or from their fingerprints."""

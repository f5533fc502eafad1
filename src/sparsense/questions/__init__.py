"""A table and a question go in, and a result comes out."""

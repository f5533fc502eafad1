"""Reads tables as people save them, in bounded memory. docs/input-files.md gives the rules."""

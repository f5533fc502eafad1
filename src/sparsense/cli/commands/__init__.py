"""One module for each command: the command NAME is the function NAME in NAME.py.

A command parses its flags, calls the library and prints. It imports the library late, since
start-up counts.
"""

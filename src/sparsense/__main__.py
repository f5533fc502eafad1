"""Runs the command line as ``python -m sparsense``."""

from sparsense.cli import main

if __name__ == "__main__":
    main()

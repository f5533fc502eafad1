"""Commands for solving."""

import typer

app = typer.Typer()

"""Commands for planning."""

import typer

app = typer.Typer()

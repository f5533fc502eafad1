"""Commands for signals."""

import typer

app = typer.Typer()

"""Commands for live."""

import typer

app = typer.Typer()

"""Commands for sketching."""

import typer

app = typer.Typer()

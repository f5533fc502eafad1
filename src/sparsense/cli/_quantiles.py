"""Commands for quantiles."""

import typer

app = typer.Typer()

"""Writes numbers for people, with no more digits than their errors leave standing."""

import math
from decimal import Decimal


def show_number(value: float | Decimal, stderr: float = 0.0, *, signed: bool = False) -> str:
    """Write a number with thousands separators, and no decimals beyond its error's second digit."""
    if not math.isfinite(value):
        return "?"
    sign = "+" if signed else ""
    if isinstance(value, Decimal):
        return without_trailing_zeros(f"{value:{sign},f}")
    places = 1 - math.floor(math.log10(stderr)) if stderr > 0 and math.isfinite(stderr) else 15
    if value and not 1e-5 <= abs(value) < 1e16:
        return f"{value:{sign}.6g}"
    places = min(max(places, 0), max(14 - math.floor(math.log10(abs(value) or 1)), 0))
    return without_trailing_zeros(f"{value:{sign},.{places}f}")


def without_trailing_zeros(text: str) -> str:
    """Drop the zeros at the end of a number's decimals, and the point if none is left."""
    return text.rstrip("0").rstrip(".") if "." in text else text


def round_up(bound: float) -> str:
    """Write a bound in three digits, rounded so that it still holds."""
    if not 1e-290 < bound < math.inf:
        return show_number(bound)
    unit = 10.0 ** (math.floor(math.log10(bound)) - 2)
    return show_number(float(f"{math.ceil(bound / unit) * unit:.4g}"))

"""Text for the terminal."""

import math
from collections.abc import Iterable, Sequence

import click
import numpy as np

from ..views.canvas import printable

MOST_ROWS = 40


def say(text: str, err: bool = False) -> None:
    """Print text in which users' names cannot act as control codes."""
    click.echo("\n".join(map(printable, text.split("\n"))), err=err)


def table(rows: Iterable[Sequence[str]], most: int | None = MOST_ROWS) -> str:
    listed = list(rows)
    shown = listed[:most]
    widths = [max(map(len, column)) for column in zip(*shown)]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in shown]
    return "\n".join(lines + [f"… and {len(listed) - len(shown)} more"] * (len(shown) < len(listed)))


def spread(values: np.ndarray, final: float) -> list[str]:
    """A chosen value, the least and the greatest, with the digits it takes to tell them apart."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (math.nan, math.nan)
    offset = max(abs(low), abs(high)) / (high - low) if high > low else 100
    digits = 4 + int(np.clip(round(math.log10(offset + 1e-9)), 0, 3))
    return [f"{value:.{digits}g}" for value in (final, low, high)]

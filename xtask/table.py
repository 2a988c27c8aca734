"""Prints tables as Markdown, each under the mark by which `cargo xtask bench --publish` finds its place."""

import math
from collections.abc import Mapping, Sequence

Row = Mapping[str, object]
"""From the head of each column to its cell."""


def print_table(name: str, rows: Sequence[Row]) -> None:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(f"\n<!-- table: {name} -->")
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)


def rounded(value: float) -> str:
    """In plain decimals, with two significant digits unless it has more before the point."""
    return f"{value:.{max(0, 1 - math.floor(math.log10(value)))}f}" if value else "0"


def power(value: float, decimals: int = 1) -> str:
    """Such as 1.5e-7."""
    return f"{value:.{decimals}e}".replace("e-0", "e-")

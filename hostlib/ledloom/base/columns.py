"""Text tables for the commands' output."""

from collections.abc import Iterable, Sequence


def columns(rows: Iterable[Sequence[object]], *, indent: int = 0) -> str:
    """The rows as lines, with each column as wide as its widest cell."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(" " * indent + line for line in lines)

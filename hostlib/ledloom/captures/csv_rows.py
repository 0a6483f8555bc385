"""The rows of an instrument's CSV file as numbers, a block at a time."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..models.trace import Floats
from .csv_header import HEADER_WITHIN_LINES, STAMP, BadCsv, Header, find_header, number, split

BLOCK_CHARACTERS = 64 << 10
MAX_LINE_CHARACTERS = 4096
# Beyond this, a float no longer holds a time to a fraction of a nanosecond.
MAX_TIME_S = 1e6
_LARGEST = 1e100  # Sums and products of cells then stay finite.


class RowBatch(NamedTuple):
    lines: NDArray[np.intp]  # each row's number in the file
    times_ns: Floats
    values: Floats  # a column for each channel, with NaN where it has no data


class RowReader:
    """Raises `BadCsv` for any line that it cannot read."""

    def __init__(self, path: Path, encoding: str) -> None:
        self._path, self._encoding = path, encoding
        self._first_second: datetime | None = None
        head: list[str] = []
        for lines in self._lines():
            head += lines
            if len(head) > HEADER_WITHIN_LINES:
                break
        self.header: Header = find_header(head)

    def blocks(self) -> Iterator[RowBatch]:
        header, seen, count, latest_ns = self.header, 0, 0, -math.inf
        for text in self._lines():
            skipped = max(header.lines - seen, 0)
            lines, cells = self._parse(text[skipped:], seen + skipped + 1)
            seen += len(text)
            if not len(lines):
                continue
            column = header.time_column
            ticks = count + np.arange(len(lines)) if column is None else cells[:, column]
            with np.errstate(over="ignore"):
                times_s = header.start_s + ticks * (header.unit_s or 1.0)
            _refuse_any(lines, np.isnan(times_s), "it has no time")
            _refuse_any(lines, abs(times_s) > MAX_TIME_S, f"its time is past {MAX_TIME_S:,.0f} s")
            times_ns = np.round(times_s * 1e9, 3)
            backwards = np.diff(times_ns, prepend=latest_ns) < 0
            _refuse_any(lines, backwards, "its time is earlier than the time before it")
            count, latest_ns = count + len(lines), times_ns[-1]
            yield RowBatch(
                lines, times_ns, cells[:, [channel.column for channel in header.channels]]
            )

    def _lines(self) -> Iterator[list[str]]:
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            rest, seen = file.read(1).strip("\N{ZERO WIDTH NO-BREAK SPACE}"), 0
            while text := file.read(BLOCK_CHARACTERS):
                *lines, rest = pieces = (rest + text).split("\n")
                if "\0" in text or max(map(len, pieces)) > MAX_LINE_CHARACTERS:
                    raise BadCsv(_why_no_text(pieces, seen))
                seen += len(lines)
                yield lines
            yield [rest.rstrip("\x1a")]

    def _parse(self, text: list[str], first_line: int) -> tuple[NDArray[np.intp], Floats]:
        separator, width = self.header.separator, self.header.width
        # numpy is many times faster, but takes only a block of nothing but numbers.
        trimmed = [line.rstrip(separator + " ") for line in text]
        if trimmed and all(trimmed):
            with suppress(ValueError):
                cells = np.loadtxt(trimmed, delimiter=separator, comments=None, ndmin=2)
                if cells.shape == (len(text), width) and (abs(cells) < _LARGEST).all():
                    return first_line + np.arange(len(text)), cells
        lines, cells = [], np.full((len(text), width), np.nan)
        unused = self.header.time_column or 0
        for place, line in enumerate(text):
            row = split(line, separator)
            if not row or row[0].startswith("# "):
                continue
            try:
                if len(row) > width:
                    raise BadCsv("it has more cells than the header; write decimals with a point")
                cells[place, unused : len(row)] = [self._value(cell) for cell in row[unused:]]
            except BadCsv as fault:
                raise BadCsv(f"line {first_line + place}: {fault}") from None
            lines.append(place)
        places = np.array(lines, np.intp)
        return first_line + places, cells[places]

    def _value(self, cell: str) -> float:
        value = number(cell, self.header.separator)
        if value is not None and abs(value) < _LARGEST:
            return value
        if cell in ("", "X", "x"):
            return math.nan
        with suppress(ValueError, OverflowError):
            if re.fullmatch("0x[0-9A-Fa-f]{1,4}", cell):
                return float(int(cell, 16))
            if stamp := STAMP.fullmatch(cell):
                second = datetime.fromisoformat(stamp[1] + (stamp[3] or ""))
                second = second.replace(tzinfo=second.tzinfo or UTC)
                self._first_second = self._first_second or second
                return (second - self._first_second).total_seconds() + float(stamp[2] or 0)
        raise BadCsv(f"cannot read {cell[:40]!r} as a number")


def _refuse_any(lines: NDArray[np.intp], bad: NDArray[np.bool_], words: str) -> None:
    if bad.any():
        raise BadCsv(f"line {lines[bad.argmax()]}: {words}")


def _why_no_text(lines: list[str], seen: int) -> str:
    place = next(
        n for n, line in enumerate(lines) if "\0" in line or len(line) > MAX_LINE_CHARACTERS
    )
    fault = (
        "is binary" if "\0" in lines[place] else f"is over {MAX_LINE_CHARACTERS} characters long"
    )
    return (
        f"line {seen + place + 1} {fault}, so this is neither a VCD nor a sigrok .sr file nor a "
        "CSV file: export the capture as one of those"
    )

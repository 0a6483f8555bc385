"""CSV files: a logic analyser's rows of transitions, or an oscilloscope's rows of voltages."""

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.errors import InputError
from ..trace import Floats, Trace, Waveform
from .capture import Capture, Threshold, infer_sample_ns

MAX_COLUMNS = 64
HEADER_WITHIN_LINES = 100

STAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d{1,12})?(Z|[+-]\d\d:?\d\d)?", re.ASCII)

_SEPARATORS = ",;\t|"
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}

BLOCK_CHARACTERS = 64 << 10
MAX_LINE_CHARACTERS = 4096
# Beyond this, a float no longer holds a time to a fraction of a nanosecond.
MAX_TIME_S = 1e6
_LARGEST = 1e100  # Sums and products of cells then stay finite.

# No instrument that can check these chips is so slow, so such times are not in seconds.
_LONGEST_UNITLESS_STEP_NS = 1e7


_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_SECONDS = {
    p + word: size for p, size in _PREFIXES.items() for word in ("s", "sec", "second", "seconds")
}
_VOLTS = {p + word: size for p, size in _PREFIXES.items() for word in ("v", "volt", "volts")}
_VOLTS |= {"kv": 1e3, "value": 1.0, "voltage": 1.0}
_TIME_NAMES = ("time", "t", "x", "x-axis", "timestamp")
_COUNTERS = ("sequence", "counter")
# A mixed-signal oscilloscope packs eight digital inputs into one number.
_POD = re.compile(r"D\d+[-_ ]D\d+", re.I)

_Row = list[str]


class BadCsv(InputError):
    """A fault in a CSV file, in words for the user."""


class Channel(NamedTuple):
    name: str
    column: int
    unit_v: float | None  # None where the header gives no unit


@dataclass(frozen=True)
class Header:
    """A row's time is `start_s` + `unit_s` × its time cell, or × its number if there is none."""

    channels: list[Channel]
    width: int
    unit_s: float | None  # None where the header gives no unit
    start_s: float = 0.0
    time_column: int | None = 0
    separator: str = ","
    lines: int = 0


def split(line: str, separator: str) -> _Row:
    """A line's cells, without the empty ones at its end."""
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str, separator: str) -> float | None:
    try:
        value = float(cell if separator == "," else cell.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def find_header(lines: Sequence[str]) -> Header:
    """From a file's first lines. Titles and settings above the header are passed over."""
    fault = None
    for separator in _SEPARATORS:
        above: list[_Row] = []
        for place, line in enumerate(lines[:HEADER_WITHIN_LINES]):
            # numpy.savetxt writes its header as a comment.
            row = split(line.removeprefix("#"), separator)
            if len(row) > MAX_COLUMNS:
                raise BadCsv(f"line {place + 1} has more than {MAX_COLUMNS} columns")
            header = None
            if _is_beside_settings(row, separator):
                header = _beside_settings([split(text, separator) for text in lines[place:][:20]])
            elif row and above and _is_data(row, separator):
                header = _under_headings(above, separator)
                if header is None:
                    break
            if header:
                return replace(header, separator=separator, lines=place)
            if row and (not line.startswith("# ") or _names_time(row)):
                if (
                    above
                    and _names_time(above[-1])
                    and _bare(row[0]) not in (*_SECONDS, *_COUNTERS)
                ):
                    fault = f"line {place + 1}: cannot read {row[0][:40]!r} as a time or its unit"
                above.append(row)
    raise BadCsv(
        fault
        or "neither a VCD nor a sigrok .sr file, nor a CSV file with rows of numbers under a "
        "header that starts with the time, such as 'Time [s],SCL,SDA': export it as one of those"
    )


def _names_time(row: _Row) -> bool:
    return len(row) > 1 and _heading(row[0])[0].lower() in _TIME_NAMES


def _is_data(row: _Row, separator: str) -> bool:
    return number(row[0], separator) is not None or bool(STAMP.fullmatch(row[0]))


def _is_beside_settings(row: _Row, separator: str) -> bool:
    return len(row) > 4 and row[0] == "Record Length" and number(row[3], separator) is not None


def _beside_settings(rows: list[_Row]) -> Header:
    """Tektronix's TDS and TBS fill three columns with settings, beside one channel's samples."""
    name = next((row[1] for row in rows if len(row) > 1 and row[0] == "Source"), "column5")
    return Header([Channel(name, 4, 1.0)], width=5, unit_s=1.0, time_column=3)


def _under_headings(above: list[_Row], separator: str) -> Header | None:
    *_, upper, lower = [], *above
    if stated := _stated_in_headings(lower, separator):
        return stated
    first = _bare(lower[0])
    if first in _COUNTERS:
        return _counted(upper, lower, separator)
    if first in _SECONDS and (_names_time(upper) or any(map(_unit_v, lower[1:]))):
        # A row of units. Siglent names the channels under Source, or not at all.
        named = _names_time(upper) or (upper and upper[0].lower() in ("", "source"))
        names = upper if named else [f"column{place + 1}" for place in range(len(lower))]
        return Header(_channels(names, lower), len(names), _SECONDS[first])
    name, unit = _heading(lower[0])
    if first in _SECONDS:
        unit = first
    elif name.lower() not in _TIME_NAMES or len(lower) < 2:
        return None
    if unit and unit not in _SECONDS:
        raise BadCsv(f"cannot tell the unit of {lower[0][:40]!r}: name the column 'Time [s]'")
    return Header(_channels(lower), len(lower), _SECONDS.get(unit))


def _counted(names: _Row, units: _Row, separator: str) -> Header:
    """Rigol's DS models number their rows, and give the time base under Start and Increment."""
    base = dict(zip((name.lower() for name in names), units, strict=False))
    start_s, step_s = (number(base.get(key, ""), separator) for key in ("start", "increment"))
    if start_s is None or step_s is None or step_s <= 0:
        raise BadCsv("its rows are numbered, but its header gives no Start and Increment")
    width = list(base).index("start")
    return Header(_channels(names[:width], units), width, step_s, start_s)


def _stated_in_headings(row: _Row, separator: str) -> Header | None:
    """Rigol's DHO models can leave the times out, and end the header with t0 = …, tInc = …."""
    pairs = [cell.partition("=") for cell in row[-2:]]
    if [key.strip().lower() for key, _, _ in pairs] != ["t0", "tinc"]:
        return None
    start_s, step_s = (number(value, separator) for _, _, value in pairs)
    if start_s is None or step_s is None or step_s <= 0:
        raise BadCsv("cannot read the t0 and tInc in its header")
    return Header(_channels(row[:-2], first=0), len(row) - 2, step_s, start_s, time_column=None)


def _channels(headings: _Row, units: Sequence[str] = (), first: int = 1) -> list[Channel]:
    channels = []
    for column, heading in enumerate(headings[first:], first):
        name, unit = _heading(heading)
        stated = units[column] if column < len(units) else unit
        if name.lower() == "time" or stated.lower() in ("s", "second"):
            raise BadCsv("it has more than one column of times: export all channels with one")
        if not _POD.fullmatch(heading):
            name = name if unit in _VOLTS else heading
            channels.append(Channel(name or f"column{column + 1}", column, _unit_v(stated)))
    return channels


def _unit_v(cell: str) -> float | None:
    return _VOLTS.get(_bare(cell))


def _bare(unit: str) -> str:
    return unit.lower().strip("()[]")


def _heading(cell: str) -> tuple[str, str]:
    """The name and the unit in "Time [s]", "CH1(V)", "CH1V" or "time_us"."""
    match = (
        re.fullmatch(r"([^\[(]*)[\[(]([^\])]*)[\])]", cell)
        or re.fullmatch(r"(CH\d)(V)", cell, re.I)
        or re.fullmatch(r"(time|t)[_ /]+(\S+)", cell, re.I)
    )
    return (match[1].strip(), match[2].strip().lower()) if match else (cell, "")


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


class _Survey:
    """What one pass over the rows shows: each channel's range, and how the times are spaced."""

    def __init__(self, reader: RowReader) -> None:
        channels = reader.header.channels
        self.units_v = np.array([channel.unit_v or 1.0 for channel in channels])
        self.analogue = np.array([channel.unit_v is not None for channel in channels], bool)
        self.least, self.most = np.full((2, len(channels)), np.nan)
        self.shortest_ns, self.longest_ns = math.inf, 0.0
        stamps = self._look(reader)
        self.grid_ns = infer_sample_ns(stamps, tick_ns=1.0)
        for _ in stamps:  # The grid may be settled before the last row.
            pass

    def _look(self, reader: RowReader) -> Iterator[NDArray[np.int64]]:
        """Yields the times of samples. An export can start and end between two of them."""
        held_ns = np.empty(0)
        for _, times_ns, values in reader.blocks():
            self.analogue |= ((values != 0) & (values != 1) & ~np.isnan(values)).any(axis=0)
            self.least = np.fmin(self.least, np.fmin.reduce(values) * self.units_v)
            self.most = np.fmax(self.most, np.fmax.reduce(values) * self.units_v)
            if not len(held_ns):
                start_ns = times_ns[0]
            times_ns = np.concatenate([held_ns, times_ns])
            steps_ns, inner_ns, held_ns = np.diff(times_ns), times_ns[:-1], times_ns[-1:]
            self.shortest_ns = float(steps_ns.min(initial=self.shortest_ns))
            self.longest_ns = float(steps_ns.max(initial=self.longest_ns))
            yield np.round(inner_ns[(inner_ns != start_ns) | (start_ns == 0)]).astype(np.int64)


class CsvFile(Capture[int]):
    def __init__(self, path: Path, encoding: str) -> None:
        super().__init__(path)
        try:
            self._table = RowReader(path, encoding)
            self._survey = survey = _Survey(self._table)
        except BadCsv as fault:
            raise self.refuse(str(fault)) from None
        header = self._table.header
        if header.unit_s is None and _LONGEST_UNITLESS_STEP_NS <= survey.shortest_ns < math.inf:
            raise self.refuse(
                "its times have no unit, and are too far apart to be seconds: "
                "put the unit in the first column's name, such as 'Time [us]'"
            )
        filled = np.flatnonzero(~np.isnan(survey.least)).tolist()
        self.name_signals([(header.channels[place].name, place) for place in filled])
        self._threshold: Threshold | None = None
        if survey.analogue.any():
            # Steps differ where times were rounded, and that adds to the doubt.
            self.sample_ns = survey.longest_ns + max(survey.longest_ns - survey.shortest_ns, 0)
        else:
            self.sample_ns, self.rate_guessed = survey.grid_ns, True

    def set_threshold(self, threshold: Threshold) -> None:
        if not self._survey.analogue.any():
            super().set_threshold(threshold)
        self._threshold = threshold
        self.notes.append(
            f"A wire counts as high above {threshold.high_v:.3g} V, "
            f"and as low below {threshold.low_v:.3g} V."
        )

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        survey, signals = self._survey, list(wires.values())
        for signal in signals:
            self._check_swing(signal)
        ends_high: dict[str, bool] = {}
        for times_ns, values in self._known_rows(signals):
            found = {}
            for name, signal in wires.items():
                place = self.signals[signal]
                column = values[:, place]
                if survey.analogue[place] and self._threshold:
                    volts = column * survey.units_v[place]
                    found[name] = self._threshold.waveform(times_ns, volts, ends_high.get(name))
                else:
                    found[name] = Waveform(bool(column[0]), times_ns[1:][np.diff(column) != 0])
                ends_high[name] = found[name].ends_high
            yield Trace(found, float(times_ns[0]), float(times_ns[-1]), self.sample_ns)

    def _check_swing(self, signal: str) -> None:
        place = self.signals[signal]
        if not self._survey.analogue[place]:
            return
        least_v, most_v = self._survey.least[place], self._survey.most[place]
        swing = f"{signal} runs from {least_v:.3g} V to {most_v:.3g} V"
        if self._threshold is None:
            raise self.refuse(f"{swing}: give the logic threshold, such as --threshold 1.65V")
        if least_v >= self._threshold.low_v or most_v <= self._threshold.high_v:
            self.notes.append(f"{swing}, so it never crosses the threshold.")

    def _known_rows(self, signals: list[str]) -> Iterator[tuple[Floats, Floats]]:
        """The stretch in which all the signals have data. Each block repeats the row before it."""
        places = [self.signals[signal] for signal in signals]
        times_ns, values = np.empty(0), np.empty((0, len(self._table.header.channels)))
        gap_line = 0
        for rows in self._table.blocks():
            known = np.isnan(rows.values[:, places]).sum(axis=1) == 0
            started = np.logical_or.accumulate(known) | (len(times_ns) > 0)
            if len(gaps := rows.lines[started & ~known]):
                gap_line = gap_line or int(gaps[0])
            if gap_line and known[rows.lines > gap_line].any():
                raise self.refuse(
                    f"line {gap_line}: a probe has no data here, so edges may be missing: "
                    "export a stretch without gaps"
                )
            if known.any():
                times_ns = np.concatenate([times_ns[-1:], rows.times_ns[known]])
                values = np.concatenate([values[-1:], rows.values[known]])
                yield times_ns, values

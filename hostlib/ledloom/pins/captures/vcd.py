"""Value change dumps (IEEE 1364, clause 18), whose bodies numpy reads a block at a time."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..trace import HIGH, LOW, STATE_OF_LETTER, UNKNOWN, Trace
from .capture import Capture, infer_sample_ns, parse_rate_hz, rounded_period_ns

MAX_CODE_BYTES = 64
_MAX_STAMP_DIGITS = 18

_Bytes = NDArray[np.uint8]
_Places = NDArray[np.intp]
_Ticks = NDArray[np.int64]

_JUNK, _STAMP, _SCALAR, _VECTOR, _KEYWORD = range(5)

MAX_HEADER_BYTES = 8 << 20
BLOCK_BYTES = 1 << 20
_MAX_MOMENT_BYTES = 8 << 20

_UNITS_NS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3, "fs": 1e-6}
_SIMULATORS = re.compile(
    r"ledloom|verilat|icarus|amaranth|ghdl|nvc|yosys|questa|modelsim|vcs", re.I
)


def _table(default: int, entries: dict[bytes, int]) -> _Bytes:
    table = np.full(256, default, np.uint8)
    for characters, value in entries.items():
        table[list(characters)] = value
    return table


# VHDL simulators add the letters of std_logic.
_KINDS = _table(
    _JUNK, {b"#": _STAMP, b"01xXzZuUwWlLhH-": _SCALAR, b"bBrRsS": _VECTOR, b"$": _KEYWORD}
)
_STATES = _table(UNKNOWN, {letter.encode(): state for letter, state in STATE_OF_LETTER.items()})
_MASKS = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)
_PADDING = b" " * (MAX_CODE_BYTES + 8)


class Malformed(ValueError):
    def __init__(self, words: str, text: bytes, place: int) -> None:
        super().__init__(words)
        self.lines_before = text.count(b"\n", 0, place)


class Changes:
    """The value changes of one block, which follows a time stamp of `tick_before`, or none."""

    def __init__(self, block: bytes, tick_before: int | None) -> None:
        self._text = b" " + _without_comments(block) + _PADDING
        self._bytes = np.frombuffer(self._text, np.uint8)
        bounds = np.flatnonzero(np.diff(self._bytes > ord(" "))) + 1
        starts, ends = bounds[0::2], bounds[1::2]
        kinds = _KINDS[self._bytes[starts]]

        # A vector's code is a word of its own, and may start with any character.
        vectors = np.flatnonzero(kinds == _VECTOR)
        run_starts = np.maximum.accumulate(vectors * (np.diff(vectors, prepend=-2) > 1))
        vectors = vectors[(vectors - run_starts) % 2 == 0]
        if len(vectors) and vectors[-1] == len(kinds) - 1:
            raise self._fault(starts[-1], "is a value without a signal")
        kinds[vectors + 1] = _KEYWORD
        if not kinds.all():
            raise self._fault(starts[kinds.argmin()], "is neither a time nor a value")

        stamps = np.flatnonzero(kinds == _STAMP)
        ticks = self._numbers(starts[stamps] + 1, ends[stamps])
        self.first_tick = int(ticks[0]) if tick_before is None and len(ticks) else tick_before or 0
        ticks = np.concatenate([[self.first_tick], ticks])
        self.last_tick = int(ticks[-1])
        if len(backwards := np.flatnonzero(ticks[1:] < ticks[:-1])):
            raise self._fault(starts[stamps[backwards[0]]], "is earlier than the time before it")

        values = np.flatnonzero((kinds == _SCALAR) | (kinds == _VECTOR))
        is_vector = kinds[values] == _VECTOR
        codes = values + is_vector
        self._keys = _keys(self._bytes, starts[codes] + ~is_vector, ends[codes])
        self._ticks: _Ticks = ticks[np.cumsum(kinds == _STAMP)[values]]
        self._first_digits = starts[values] + is_vector
        self._last_digits = np.where(is_vector, ends[values] - 1, self._first_digits)

    def change_ticks(self) -> _Ticks:
        """The times at which anything changed."""
        return self._ticks[np.diff(self._ticks, prepend=-1) > 0]

    def states(self, key: int, bit: int) -> tuple[_Ticks, _Bytes]:
        """Each value of one bit of a signal."""
        ours = np.flatnonzero(self._keys == np.uint64(key))
        digits, first_digits = self._last_digits[ours] - bit, self._first_digits[ours]
        states = _STATES[self._bytes[np.maximum(digits, first_digits)]]
        # A short value is extended to the left with its first digit, or with 0 if that is 1.
        states[(digits < first_digits) & (states == HIGH)] = LOW
        return self._ticks[ours], states

    def _numbers(self, starts: _Places, ends: _Places) -> _Ticks:
        sizes = ends - starts
        numbers = np.zeros(len(starts), np.int64)
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            alike = np.flatnonzero(sizes == size)
            if not 0 < size <= _MAX_STAMP_DIGITS:
                raise self._fault(
                    starts[alike[0]] - 1, f"is no time of 1 to {_MAX_STAMP_DIGITS} digits"
                )
            digits = sliding_window_view(self._bytes, size)[starts[alike]] - np.uint8(ord("0"))
            if digits.max() > 9:
                raise self._fault(starts[alike[digits.argmax() // size]] - 1, "is no whole time")
            numbers[alike] = np.einsum("nd,d->n", digits, 10 ** np.arange(size)[::-1])
        return numbers

    def _fault(self, place: int, words: str) -> Malformed:
        word = self._text[place : place + 30].split()[0].decode("ascii", "replace")
        return Malformed(f"{word!r} {words}", self._text, place)


def code_key(code: bytes) -> int:
    """The number by which `Changes` knows a signal's identifier code."""
    text = np.frombuffer(code + _PADDING, np.uint8)
    return int(_keys(text, np.array([0]), np.array([len(code)]))[0])


def _keys(text: _Bytes, starts: _Places, ends: _Places) -> NDArray[np.uint64]:
    """A code of up to eight bytes is its own key, and a longer one is hashed."""
    octets = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))
    sizes = ends - starts
    keys: NDArray[np.uint64] = octets[starts] & _MASKS[np.minimum(sizes, 8)]
    for offset in range(8, min(sizes.max(initial=0), MAX_CODE_BYTES), 8):
        long = np.flatnonzero(sizes > offset)
        more = octets[starts[long] + offset] & _MASKS[np.minimum(sizes[long] - offset, 8)]
        keys[long] = keys[long] * np.uint64(0x9E3779B97F4A7C15) + more
    return keys


def _without_comments(block: bytes) -> bytes:
    """Line ends stay, so that a fault's line can still be told."""
    kept, place = [], 0
    while (start := block.find(b"$comment", place)) >= 0:
        end = block.find(b"$end", start)
        if end < 0:
            raise Malformed("a $comment has no $end", block, start)
        kept += [block[place:start], b" " + b"\n" * block.count(b"\n", start, end)]
        place = end + len(b"$end")
    return b"".join([*kept, block[place:]])


class _Signal(NamedTuple):
    code: bytes
    bit: int  # counted from the last digit of a value


class Vcd(Capture[_Signal]):
    has_four_states = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            head = file.read(MAX_HEADER_BYTES)
        end = re.search(rb"\$enddefinitions\s+\$end", head)
        if end is None:
            raise self.refuse(
                f"no $enddefinitions in its first {MAX_HEADER_BYTES >> 20} MiB: is it cut short?"
            )
        self._body_offset = end.end()
        self._header_lines = head.count(b"\n", 0, end.end())
        notes = self._read_header(head[: end.start()].decode("utf-8-sig", "replace"))

        self._tick_ns = self._read_timescale(notes.get("$timescale"))
        self.from_power_on = notes.get("$version", "").startswith("ledloom")
        stated = re.search(r"channels at (\S+ \w?Hz)", notes.get("$comment", ""))  # by sigrok
        if stated and (rate_hz := parse_rate_hz(stated[1])):
            self.sample_ns = rounded_period_ns(rate_hz, self._tick_ns)
        elif not _SIMULATORS.search(notes.get("$version", "")):
            stamps = (changes.change_ticks() for changes in self._changes())
            self.sample_ns = infer_sample_ns(stamps, self._tick_ns)
            self.rate_guessed = True

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        signals = {name: self.signals[signal] for name, signal in wires.items()}
        keys = {name: code_key(signal.code) for name, signal in signals.items()}
        end_ns = None
        for changes in self._changes():
            found = {}
            for name, signal in signals.items():
                ticks, states = changes.states(keys[name], signal.bit)
                found[name] = ticks.astype(np.float64) * self._tick_ns, states
            start_ns = changes.first_tick * self._tick_ns if end_ns is None else end_ns
            end_ns = changes.last_tick * self._tick_ns
            yield Trace(self.four_state.resolve(found), start_ns, end_ns, self.sample_ns)

    def _changes(self) -> Iterator[Changes]:
        line, tick = self._header_lines + 1, None
        for block in self._blocks():
            try:
                changes = Changes(block, tick)
            except Malformed as fault:
                raise self.refuse(f"line {line + fault.lines_before}: {fault}") from None
            line, tick = line + block.count(b"\n"), changes.last_tick
            yield changes

    def _blocks(self) -> Iterator[bytes]:
        """The body, cut only before time stamps so that no moment is split."""
        with self.path.open("rb") as file:
            file.seek(self._body_offset)
            text = b""
            while more := file.read(BLOCK_BYTES):
                text += more
                comment = text.rfind(b"$comment")
                unfinished = comment >= 0 and text.find(b"$end", comment) < 0
                cut = text.rfind(b"\n#", 0, comment if unfinished else None)
                if cut > 0 and text.find(b"\n#", 0, cut) >= 0:
                    yield text[:cut]
                    text = text[cut:]
                elif len(text) > _MAX_MOMENT_BYTES:
                    raise self.refuse(f"{_MAX_MOMENT_BYTES >> 20} MiB pass without a time stamp")
            yield text

    def _read_header(self, text: str) -> dict[str, str]:
        """Fills in the signals, and returns the text of the other declarations."""
        notes, scopes = {}, [""]
        keyword, words = None, list[str]()
        for word in (match[0] for match in re.finditer(r"\S+", text)):
            if keyword is None:
                keyword, words = word if word.startswith("$") and word != "$end" else None, []
                continue
            if word != "$end":
                words.append(word)
                continue
            if keyword == "$scope":
                scopes.append(f"{scopes[-1]}{' '.join(words[1:])}.")
            elif keyword == "$upscope" and len(scopes) > 1:
                scopes.pop()
            elif keyword == "$var":
                self._declare(scopes[-1], words)
            else:
                notes[keyword] = " ".join(words)
            if len(scopes[-1]) > 1000:
                raise self.refuse("its scopes nest too deeply: dump only the top level")
            keyword = None
        return notes

    def _declare(self, scope: str, words: list[str]) -> None:
        declaration = " ".join(words)
        fields = len(declaration) < 1000 and re.fullmatch(
            r"(\S+) ([0-9]{1,9}) (\S+) (.+)", declaration
        )
        if not fields or len(fields[3].encode()) > MAX_CODE_BYTES:
            raise self.refuse(f"cannot read the declaration {f'$var {declaration}'[:80]!r}")
        kind, size, code, declared = fields.groups()
        if kind not in ("real", "realtime", "string", "event"):
            for bit, name in self.bits(declared, int(size)):
                self.signals[scope + name] = _Signal(code.encode(), bit)

    def _read_timescale(self, text: str | None) -> float:
        match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]{1,12})?) ?([munpf]?s)", (text or "").lower())
        if match is None or not float(match[1]):
            raise self.refuse(
                "no usable $timescale, so its times mean nothing: add one, such as 1 ns"
            )
        return float(match[1]) * _UNITS_NS[match[2]]

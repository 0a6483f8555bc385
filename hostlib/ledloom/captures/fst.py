"""FST files, as Verilator and Icarus write them, through the wellen library."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..models import Trace
from ..models.four_state import STATE_OF_LETTER, UNKNOWN, Changes
from ..packages import require_package
from .capture import MAX_SIGNALS, MAX_VECTOR_BITS, Capture

_CHANGES_AT_ONCE = 100_000


def is_fst(head: bytes) -> bool:
    """Its first block is a header of 329 bytes, or a wrapper round a gzip stream."""
    wrapped = head.startswith(b"\xfe") and head[17:19] == b"\x1f\x8b"
    return wrapped or head.startswith(b"\0" + (329).to_bytes(8))


class Fst(Capture[tuple[str, int]]):
    """A signal's place is wellen's name for its values, and its bit in them."""

    has_four_states = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        require_package("pywellen", "reading an FST file")
        import pywellen

        self._variables: dict[str, Any] = {}
        with self._reading():
            self._file = pywellen.Waveform(str(path))
            scale = self._file.timescale
            self._tick_ns = scale.factor * 10.0 ** (scale.unit.to_exponent() + 9)
            for each in self._file.all_vars():
                if each.is_bit_vector and (width := each.bitwidth) <= MAX_VECTOR_BITS:
                    self._variables[key := str(each.signal_id)] = each
                    for bit in range(width):
                        self.signals[each.full_name + f"[{bit}]" * (width > 1)] = key, bit
        if len(self.signals) > MAX_SIGNALS:
            raise self.refuse(f"more than {MAX_SIGNALS:,} signals: dump only the chips' pins")

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        with self._reading():
            changes = {name: self._changes(*self.signals[each]) for name, each in wires.items()}
        times_ns = np.unique(np.concatenate([times for times, _ in changes.values()]))
        bounds_ns = np.append(times_ns[_CHANGES_AT_ONCE::_CHANGES_AT_ONCE], times_ns[-1:])
        taken_ns = -1.0
        for end_ns in bounds_ns.tolist():
            due = {}
            for name, (times, states) in changes.items():
                first, stop = np.searchsorted(times, [taken_ns, end_ns], "right")
                due[name] = times[first:stop], states[first:stop]
            start_ns = max(taken_ns, float(times_ns[0]))
            yield Trace(self.four_state.resolve(due), start_ns, end_ns, self.sample_ns)
            taken_ns = end_ns

    def _changes(self, key: str, bit: int) -> Changes:
        signal = self._variables[key].signal
        ticks, states = np.empty(len(signal)), np.empty(len(signal), np.uint8)
        for index in range(len(signal)):
            ticks[index], value = signal[index]
            is_plain = isinstance(value, int)
            states[index] = value >> bit & 1 if is_plain else _state(value[-1 - bit])
        return ticks * self._tick_ns, states

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # which is what a panic in Rust arrives as
            raise self.refuse(f"a damaged or unfinished FST file: {error}") from None


def _state(letter: str) -> int:
    return STATE_OF_LETTER.get(letter, UNKNOWN)

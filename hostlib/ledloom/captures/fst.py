"""FST files, as Verilator, Icarus and GHDL write them, through the wellen library."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..models import Trace
from ..models.four_state import STATE_OF_LETTER, UNKNOWN, Changes
from ..packages import require_package
from .capture import Capture
from .fst_blocks import copy_with_numbers

_CHANGES_AT_ONCE = 100_000


class Fst(Capture[tuple[str, int]]):
    """A signal's place is wellen's name for its values, and its bit in them."""

    has_four_states = True

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        for package in ("pywellen", "lz4"):
            require_package(package, "reading an FST file")
        import pywellen

        self._variables: dict[str, Any] = {}
        # wellen keeps the copy open, so it outlasts its name.
        with self._reading(), tempfile.NamedTemporaryFile(suffix=".fst") as copy:
            self._outline = copy_with_numbers(path, copy)
            self._file = pywellen.Waveform(copy.name)
            scale = self._file.timescale
            self._tick_ns = scale.factor * 10.0 ** (scale.unit.to_exponent() + 9)
            for each in self._file.all_vars():
                if each.is_bit_vector:
                    self._variables[key := str(each.signal_id)] = each
                    for bit, name in self.bits(self._outline.names[int(each.name)], each.bitwidth):
                        self.signals[name] = key, bit

    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        with self._reading():
            changes = self._changes({name: self.signals[each] for name, each in wires.items()})
        first_ns, last_ns = (tick * self._tick_ns for tick in self._outline[1:])
        times_ns = np.unique(np.concatenate([[last_ns], *(times for times, _ in changes.values())]))
        taken_ns = -1.0
        for end_ns in [*times_ns[_CHANGES_AT_ONCE:-1:_CHANGES_AT_ONCE].tolist(), times_ns[-1]]:
            due = {}
            for name, (times, states) in changes.items():
                first, stop = np.searchsorted(times, [taken_ns, end_ns], "right")
                due[name] = times[first:stop], states[first:stop]
            start_ns = max(taken_ns, min(first_ns, float(times_ns[0])))
            yield Trace(self.four_state.resolve(due), start_ns, float(end_ns), self.sample_ns)
            taken_ns = end_ns

    def _changes(self, places: Mapping[str, tuple[str, int]]) -> dict[str, Changes]:
        """A vector is read once for all its wires, and each of its values is decoded once."""
        changes = {}
        for key in dict.fromkeys(key for key, _ in places.values()):
            signal, values = self._variables[key].signal, dict[int | str, int]()
            numbered = ((tick, values.setdefault(value, len(values))) for tick, value in signal)
            ticks, numbers = np.fromiter(numbered, (np.int64, 2), len(signal)).T
            for name, (own, bit) in places.items():
                if own == key:
                    states = np.array([_state(value, bit) for value in values], np.uint8)
                    changes[name] = ticks * self._tick_ns, states[numbers]
        return changes

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (KeyboardInterrupt, InputError):
            raise
        except BaseException as error:  # which is what a panic in Rust arrives as
            raise self.refuse(f"a damaged or unfinished FST file: {error}") from None


def _state(value: int | str, bit: int) -> int:
    return (
        value >> bit & 1
        if isinstance(value, int)
        else STATE_OF_LETTER.get(value[-1 - bit], UNKNOWN)
    )

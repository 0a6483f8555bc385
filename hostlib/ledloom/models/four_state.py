"""A simulator's wires, which may be X or Z, as the two levels that the models know."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from .trace import Floats, Waveform

LOW, HIGH, FLOATING, UNKNOWN = range(4)
# VHDL simulators add the letters of std_logic.
STATE_OF_LETTER = {**dict.fromkeys("0lL", LOW), **dict.fromkeys("1hH", HIGH), "z": FLOATING}
STATE_OF_LETTER["Z"] = FLOATING

Changes = tuple[Floats, NDArray[np.uint8]]  # times in order, and states


class FourState:
    """A wire keeps its level through X, and through Z unless it is a pulled-up SCL or SDA."""

    def __init__(self) -> None:
        self._high: dict[str, bool] = {}
        self._known_ns: dict[str, float] = {}
        self._lost_ns: dict[str, float] = {}
        self._first_edges_ns: dict[str, list[float]] = {}

    def resolve(self, changes: Mapping[str, Changes]) -> dict[str, Waveform]:
        """The next stretch of each wire that has had a level."""
        wires = {}
        for name, (times_ns, states) in changes.items():
            # Of several changes at one time, only the last is real.
            settled = np.diff(times_ns, append=math.inf) != 0
            times_ns, states = times_ns[settled], states[settled]
            known = states <= (FLOATING if name.lower().endswith(("scl", "sda")) else HIGH)
            high = states[known] != LOW
            if len(high):
                self._known_ns.setdefault(name, float(times_ns[known][0]))
                self._high.setdefault(name, bool(high[0]))
            if name not in self._high:
                continue
            if len(lost_ns := times_ns[~known & (times_ns > self._known_ns[name])]):
                self._lost_ns.setdefault(name, float(lost_ns[0]))
            flips = np.diff(high, prepend=self._high[name])
            wires[name] = wire = Waveform(self._high[name], times_ns[known][flips])
            self._high[name] = wire.ends_high
            first_ns = self._first_edges_ns.setdefault(name, [])
            first_ns += wire.edges_ns[: 2 - len(first_ns)].tolist()
        return wires

    def unknown_ns(self, devices: Iterable[Iterable[str]]) -> dict[str, float | None]:
        """When each wire was first X or Z after start-up, or None if it never had a level.

        A wire's start-up ends with its first level, or with a whole pulse on its device.
        """
        found: dict[str, float | None] = {}
        for names in map(list, devices):
            pulses_ns = [ns for name in names for ns in self._first_edges_ns.get(name, [])[1:]]
            started_ns = min(pulses_ns, default=math.inf)
            for name in names:
                if name not in self._known_ns:
                    found[name] = None
                elif self._known_ns[name] > started_ns:
                    found[name] = started_ns
                elif name in self._lost_ns:
                    found[name] = self._lost_ns[name]
        return found

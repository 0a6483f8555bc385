"""What some one-bit wires did over a stretch of time, and which belong to a device."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Bits = NDArray[np.bool_]

NEVER = -math.inf
BUS = "i2c"  # takes the place of a device's name

LOW, HIGH, FLOATING, UNKNOWN = range(4)
# VHDL simulators add the letters of std_logic.
STATE_OF_LETTER = dict.fromkeys("0lL", LOW) | dict.fromkeys("1hH", HIGH)
STATE_OF_LETTER |= dict.fromkeys("zZ", FLOATING)

Changes = tuple[Floats, NDArray[np.uint8]]  # times in order, and states


@dataclass(frozen=True, eq=False)
class Waveform:
    """A first level and the times at which it flips, with the last edges before those."""

    starts_high: bool
    edges_ns: Floats
    rose_ns: float = NEVER
    fell_ns: float = NEVER

    @cached_property
    def rises_ns(self) -> Floats:
        return np.ascontiguousarray(self.edges_ns[int(self.starts_high) :: 2])

    @cached_property
    def falls_ns(self) -> Floats:
        return np.ascontiguousarray(self.edges_ns[int(not self.starts_high) :: 2])

    @property
    def ends_high(self) -> bool:
        return self.starts_high != bool(len(self.edges_ns) % 2)

    @property
    def changed_ns(self) -> float:
        return max(self.rose_ns, self.fell_ns)

    def high_before(self, times_ns: Floats) -> Bits:
        return self._high_after_flips(np.searchsorted(self.edges_ns, times_ns, "left"))

    def high_after(self, times_ns: Floats) -> Bits:
        return self._high_after_flips(np.searchsorted(self.edges_ns, times_ns, "right"))

    def high_around(self, times_ns: Floats) -> Bits:
        return self.high_before(times_ns) & self.high_after(times_ns)

    def since_rise(self, times_ns: Floats) -> Floats:
        return since(self.rose_ns, self.rises_ns, times_ns)

    def since_fall(self, times_ns: Floats) -> Floats:
        return since(self.fell_ns, self.falls_ns, times_ns)

    def since_edge(self, times_ns: Floats) -> Floats:
        return since(self.changed_ns, self.edges_ns, times_ns)

    def highs_ns(self) -> Floats:
        """The width of the high that each fall ends."""
        return np.diff(self.edges_ns, prepend=self.changed_ns)[int(not self.starts_high) :: 2]

    def lows_ns(self) -> Floats:
        """The width of the low that each rise ends."""
        return np.diff(self.edges_ns, prepend=self.changed_ns)[int(self.starts_high) :: 2]

    def low_between(self, times_ns: Floats) -> Floats:
        """How long the wire was low between each of the sorted times and the next."""
        edges_ns = np.concatenate([times_ns[:1], self.edges_ns, times_ns[-1:]])
        edges_ns = np.clip(edges_ns, times_ns[0], times_ns[-1])
        low = np.arange(len(edges_ns) - 1) % 2 == self.starts_high
        total_ns = np.concatenate([[0], np.cumsum(np.diff(edges_ns) * low)])
        low_ns: Floats = np.diff(np.interp(times_ns, edges_ns, total_ns))
        return low_ns

    def periods_ns(self) -> Floats:
        """The time from the rise before to each rise."""
        return np.diff(self.rises_ns, prepend=self.rose_ns)

    def continuing(self, earlier: Self, start_ns: float) -> Self:
        """This wire as the sequel of `earlier`, so that it remembers those edges."""
        flipped = [start_ns] if earlier.ends_high != self.starts_high else []
        return replace(
            self,
            starts_high=earlier.ends_high,
            edges_ns=np.concatenate([flipped, self.edges_ns]) if flipped else self.edges_ns,
            rose_ns=last(earlier.rose_ns, earlier.rises_ns),
            fell_ns=last(earlier.fell_ns, earlier.falls_ns),
        )

    def _high_after_flips(self, flips: NDArray[np.intp]) -> Bits:
        return (flips & 1).astype(np.bool_) ^ self.starts_high


@dataclass(frozen=True, eq=False)
class Trace:
    """Wires by name. `sample_ns` is a logic analyser's sample period, or 0 if times are exact."""

    wires: Mapping[str, Waveform]
    start_ns: float
    end_ns: float
    sample_ns: float = 0.0

    @classmethod
    def from_words(
        cls, names: Sequence[str], times_ns: ArrayLike, words: ArrayLike, end_ns: float
    ) -> Self:
        """Bit i of each word is `names[i]`. The first sample is the state at the start."""
        times = np.asarray(times_ns, np.float64)
        samples = np.asarray(words, np.uint64)
        flips = (samples[1:] ^ samples[:-1]).astype("<u8", copy=False).view(np.uint8)
        wires = {}
        for bit, name in enumerate(names):
            if bit % 8 == 0:
                octet = flips[bit // 8 :: 8].copy()
            flipped = np.flatnonzero((octet >> bit % 8 & 1).view(np.bool_))
            wires[name] = Waveform(bool(int(samples[0]) >> bit & 1), times[1:][flipped])
        return cls(wires, float(times[0]), float(end_ns))

    def between(self, start_ns: float, end_ns: float) -> Self:
        """The edges after `start_ns`, up to and including `end_ns`."""
        wires = {}
        for name, wire in self.wires.items():
            first, stop = np.searchsorted(wire.edges_ns, [start_ns, end_ns], "right")
            wires[name] = Waveform(wire.starts_high != bool(first % 2), wire.edges_ns[first:stop])
        return replace(self, wires=wires, start_ns=start_ns, end_ns=end_ns)


def last(before_ns: float, events_ns: Floats) -> float:
    return float(events_ns[-1]) if len(events_ns) else before_ns


def since(before_ns: float, events_ns: Floats, times_ns: Floats) -> Floats:
    """How long ago the latest event was, at each of the times: infinite if there was none."""
    latest = np.searchsorted(events_ns, times_ns, "right")
    return times_ns - np.insert(events_ns, 0, before_ns)[latest]


def leads(
    before_ns: float, events_ns: Floats, ended_ns: float, ends_ns: Floats
) -> tuple[Floats, Floats]:
    """The ends that are the first to follow an event, and how long after the latest one they come.

    `before_ns` and `ended_ns` are the last event and the last end of earlier traces.
    """
    if before_ns > ended_ns:
        events_ns = np.concatenate([[before_ns], events_ns])
    following = np.searchsorted(ends_ns, events_ns, "left")
    latest = np.diff(following, append=len(ends_ns)) > 0
    reached_ns = ends_ns[following[latest]]
    return reached_ns, reached_ns - events_ns[latest]


class FourState:
    """Turns a simulator's four states into two levels.

    A wire keeps its level through X, and through Z unless it is a pulled-up SCL or SDA.
    """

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


def wire_prefix(name: str) -> str:
    """A device's name as it appears in a trace, where a space would end it."""
    return re.sub(r"\s", "_", name)


@dataclass(frozen=True)
class Probe:
    """A device to watch.

    A chain gives `lanes` and `chips`, and may replace its part's typical `delays`: latch_on_ns,
    latch_off_ns, enable_on_ns and enable_off_ns. A generic chain also gives the `outputs` of a
    chip, its `enable_width_ns`, and its `latch_type`. A scanned chain gives its `rows`,
    whether each has a pin of its own, and its `row_settle_ns`. An I2C part gives its `address`.

    A panel names its `driver`, or else gives the clocks in a LATCH pulse for data and for each
    set-up word. Its rows may have a `row_register`, "shift", "sm5266" or "ab". If it is
    `flexible`, it has all five row lines, which mean nothing until it first lights. Any chain may
    have `inverted` "data" and "enable" lines, and `spare_outputs` at the far end of its lanes.
    """

    name: str
    part: str
    lanes: int = 0
    chips: int = 0
    address: int | None = None
    delays: Mapping[str, float] | None = None
    outputs: int = 16
    enable_width_ns: float | None = None
    latch_type: str = "transparent"  # or "edge" or "double"
    limits: Mapping[str, float] | None = None  # in ns, by rule, in place of the part's
    rows: int = 1
    direct_rows: bool = False
    row_settle_ns: float = 1000
    driver: str = ""
    data_clocks: int = 0
    setup_clocks: tuple[int, ...] = ()
    row_register: str = ""
    flexible: bool = False
    inverted: tuple[str, ...] = ()
    spare_outputs: int = 0
    lane_chips: tuple[int, ...] = ()  # of each lane, if they differ; `chips` is then the most

    @property
    def lane_bits(self) -> int:
        return self.chips * self.outputs - self.spare_outputs

    @property
    def bits_by_lane(self) -> list[int]:
        return [chips * self.outputs for chips in self.lane_chips] or [self.lane_bits] * self.lanes

    @property
    def row_lines(self) -> int:
        """How many lines select a row."""
        if self.rows == 1:
            return 0
        address = math.ceil(math.log2(self.rows))
        if self.row_register:
            return {"sm5266": max(address, 3), "shift": 3, "ab": 2}[self.row_register]
        return self.rows if self.direct_rows else address

    @property
    def row_pins(self) -> list[str]:
        return [f"row{line}" for line in range(5 if self.flexible else self.row_lines)]

    def wire_name(self, pin: str) -> str:
        return f"{BUS if pin in ('scl', 'sda') else wire_prefix(self.name)}_{pin}"

    def wire(self, trace: Trace, pin: str) -> Waveform | None:
        """The wire of a pin as the chips see it, behind any inverter."""
        wire = trace.wires.get(self.wire_name(pin))
        kind = {"sin": "data", "enable_n": "enable"}.get(pin.rstrip("0123456789"))
        if wire and kind in self.inverted:
            return Waveform(not wire.starts_high, wire.edges_ns, wire.fell_ns, wire.rose_ns)
        return wire

    def require(self, trace: Trace, pin: str) -> Waveform:
        wire = self.wire(trace, pin)
        if wire is None:
            raise ValueError(f"the trace has no wire named {self.wire_name(pin)}")
        return wire

"""What the chips of a chain take from CLOCK, LATCH and their data lines.

In some, the number of CLOCK edges in a LATCH pulse is a command. Where no datasheet says which bits
of a register matter, a chip here needs those that the working drivers agree on.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .trace import Bits, Floats, Probe, Trace, Waveform

Counts = NDArray[np.intp]


@dataclass(frozen=True)
class Commands:
    """A chip's commands, by their clocks. A pulse with none is harmless, even if it is no data."""

    data: tuple[int, ...]
    # The registers without which the chip stays dark. Each needs a word, with at least these bits.
    needed: Mapping[int, int] = field(default_factory=dict)
    optional: tuple[int, ...] = ()

    @property
    def known(self) -> list[int]:
        return [0, *self.data, *self.needed, *self.optional]


@dataclass(frozen=True)
class ColumnChip:
    clock_hz: float
    enable_width_ns: float
    two_latches: bool
    commands: Commands | None = None  # None for a latch that is open while LATCH is high
    width_ns: float = 20  # of CLOCK and of LATCH
    latch_setup_ns: float = 7


_FM6126A = ColumnChip(30e6, 40, True, Commands(data=(0, 3), needed={11: 0, 12: 0x0040}))
_CHIPS = {
    "FM6124": ColumnChip(30e6, 30, True),
    "ICN2037": ColumnChip(35e6, 40, True),
    "FM6126A": _FM6126A,
    "ICN2038S": _FM6126A,
    "FM6127": replace(_FM6126A, commands=Commands((0, 3), {11: 0, 12: 0x0040, 10: 0})),
    "DP3246": ColumnChip(30e6, 40, False, Commands((3,), {11: 0, 12: 0xFF00})),
    # It allows 25 MHz, but at 3.3 V a bit takes 50 ns to leave it and 3 ns to enter the next.
    "MBI5124": ColumnChip(1e9 / 53, 65, False, Commands((0,), optional=(4,)), latch_setup_ns=5),
}


def column_chip(probe: Probe) -> ColumnChip | None:
    if probe.driver and probe.driver not in _CHIPS:
        raise ValueError(f"there is no model of {probe.driver!r}, only of {', '.join(_CHIPS)}")
    return _CHIPS.get(probe.driver)


def commands_of(probe: Probe) -> Commands | None:
    if chip := column_chip(probe):
        return chip.commands
    if probe.data_clocks or probe.setup_clocks:
        return Commands((probe.data_clocks,), optional=probe.setup_clocks)
    return None


def has_two_latches(probe: Probe) -> bool:
    return chip.two_latches if (chip := column_chip(probe)) else probe.latch_type == "double"


class LatchClocks:
    """Counts CLOCK's rises in each LATCH pulse, trace after trace."""

    def __init__(self) -> None:
        self._open: int | None = None  # in a pulse that has not ended

    def feed(self, clock: Waveform, latch: Waveform) -> tuple[Floats, Counts]:
        """The end of each pulse, and its count. One that began before any trace is left out."""
        at_edges = np.searchsorted(clock.rises_ns, latch.edges_ns, "right")
        bounds = np.concatenate([[-(self._open or 0)], at_edges, [len(clock.rises_ns)]])
        counts = np.diff(bounds)[int(not latch.starts_high) :: 2]
        first = int(latch.starts_high and self._open is None)
        self._open = int(counts[-1]) if latch.ends_high and len(counts) > first else None
        return latch.falls_ns[first:], counts[first : len(latch.falls_ns)]


class ShiftRegister:
    """The registers of every lane, trace after trace.

    With `fill`, they are as at power-on: full of ones, and not set up.
    """

    def __init__(self, probe: Probe, *, fill: bool) -> None:
        self._probe = probe
        self._bits = np.full((probe.lanes, probe.chips * probe.outputs), fill)
        self._commands, self._clocks = commands_of(probe), LatchClocks()
        # For each register that the chips need, whether each chip has a good word in it.
        needed = self._commands.needed if self._commands else {}
        self._good = {clocks: np.full((probe.lanes, probe.chips), not fill) for clocks in needed}
        self.latched = np.full((1, sum(probe.bits_by_lane)), fill and not needed)

    @property
    def unready_chips(self) -> int:
        return int((~self._ready()).sum())

    def feed(self, trace: Trace) -> tuple[Floats, Bits]:
        """The times at which the outputs took a plane, and the planes."""
        probe = self._probe
        clock, latch = probe.require(trace, "clk"), probe.require(trace, "latch")
        stream, on_edge = self._shift(trace, clock), probe.latch_type == "edge"
        if self._commands:
            times_ns, counts = self._clocks.feed(clock, latch)
        elif on_edge:
            times_ns = latch.rises_ns
        else:
            # Bits that shift past an open latch break a rule. Only what they leave is shown.
            clocked = clock.since_rise(latch.falls_ns) < latch.highs_ns()
            times_ns = np.sort(np.concatenate([latch.rises_ns, latch.falls_ns[clocked]]))
        # A register that is clocked together with the shift register takes what that held before.
        shifted = np.searchsorted(clock.rises_ns, times_ns, "left" if on_edge else "right")
        # The newest bit is at OUT0 of the nearest chip.
        held = sliding_window_view(stream, self._bits.shape[1], axis=1)[:, shifted, ::-1]
        held = held.transpose(1, 0, 2)
        if self._commands:
            self._obey(self._commands, counts, held)
            is_data = np.isin(counts, self._commands.data)
            times_ns, held = times_ns[is_data], held[is_data]
        planes = np.hstack([held[:, lane, :bits] for lane, bits in enumerate(probe.bits_by_lane)])
        if not has_two_latches(probe):
            return times_ns, planes
        planes = np.concatenate([self.latched, planes])
        self.latched = planes[-1:].copy()
        falls_ns = probe.require(trace, "enable_n").falls_ns
        return falls_ns, planes[np.searchsorted(times_ns, falls_ns)]

    def _shift(self, trace: Trace, clock: Waveform) -> Bits:
        """Each lane's bits in the order in which they came, after those that it held before."""
        lanes, length = self._bits.shape
        stream = np.empty((lanes, length + len(clock.rises_ns)), np.bool_)
        stream[:, :length] = self._bits
        for lane in range(lanes):
            data = self._probe.require(trace, f"sin{lane}")
            clocks_before = np.searchsorted(clock.rises_ns, data.edges_ns)
            runs = np.diff(clocks_before, prepend=0, append=len(clock.rises_ns))
            levels = np.empty(len(runs), np.bool_)
            levels[0::2], levels[1::2] = data.starts_high, not data.starts_high
            stream[lane, length:] = np.repeat(levels, runs)
        self._bits = stream[:, -length:].copy()
        return stream

    def _obey(self, commands: Commands, counts: Counts, held: Bits) -> None:
        """Fill the registers, and clear in `held` the bits of each chip that is not set up then."""
        probe, start = self._probe, 0
        for index in [*np.flatnonzero(np.isin(counts, list(commands.needed))), len(counts)]:
            held[start:index] &= self._ready().repeat(probe.outputs, axis=1)
            if index < len(counts):
                by_chip = held[index].reshape(probe.lanes, probe.chips, probe.outputs)
                words = by_chip @ (1 << np.arange(probe.outputs))
                bits = commands.needed[counts[index]]
                self._good[counts[index]] = (words != 0) & (words & bits == bits)
            start = index + 1

    def _ready(self) -> Bits:
        everyone = np.ones((self._probe.lanes, self._probe.chips), np.bool_)
        return np.asarray(np.logical_and.reduce([everyone, *self._good.values()]))

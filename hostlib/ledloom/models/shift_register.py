"""What the chips of a chain take from CLOCK, LATCH and their data lines."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .column_chips import Commands, commands_of, has_two_latches
from .probe import Probe
from .trace import Bits, Floats, Trace, Waveform

Counts = NDArray[np.intp]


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
            runs = np.diff(
                np.searchsorted(clock.rises_ns, data.edges_ns),
                prepend=0,
                append=len(clock.rises_ns),
            )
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
                words, bits = (
                    by_chip @ (1 << np.arange(probe.outputs)),
                    commands.needed[counts[index]],
                )
                self._good[counts[index]] = (words != 0) & (words & bits == bits)
            start = index + 1

    def _ready(self) -> Bits:
        everyone = np.ones((self._probe.lanes, self._probe.chips), np.bool_)
        return np.asarray(np.logical_and.reduce([everyone, *self._good.values()]))

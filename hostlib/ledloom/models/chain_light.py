"""The light of a chain, from its pins.

An output is lit while its latched bit and ENABLE both say so, each seen through its own delay for
turning on and for turning off. The 5 ns stagger between outputs moves light but loses none.
A chip with two latches takes a plane from its first latch only when ENABLE falls.
On a scanned chain, the light is in whichever row is selected at that moment.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace

import numpy as np

from .chain_rows import RowDecoder, Selection
from .chain_timing import ChainPart, LightDelays
from .probe import Probe
from .shift_register import ShiftRegister
from .trace import NEVER, Bits, Floats, Trace, Waveform

_SPANS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Outputs:
    """What a chain's outputs were told: `planes[k, channel]` from `latches_ns[k]` on."""

    latches_ns: Floats
    planes: Bits
    enable_n: Waveform
    delays: LightDelays
    selection: Selection

    def spans(self, start_ns: float, end_ns: float) -> Iterator[tuple[Floats, Bits, Bits]]:
        """Spans in which no light changes: the bounds, `lit[span, output]` and `on[span, row]`."""
        delays, enable_n = self.delays, self.enable_n
        ons_ns = self.latches_ns + delays.latch_on_ns
        offs_ns = self.latches_ns + delays.latch_off_ns
        enables_ns = enable_n.falls_ns + delays.enable_on_ns
        disables_ns = enable_n.rises_ns + delays.enable_off_ns
        cuts_ns = np.concatenate(
            [ons_ns, offs_ns, enables_ns, disables_ns, self.selection.times_ns]
        )
        cuts_ns = cuts_ns[(cuts_ns > start_ns) & (cuts_ns < end_ns)]
        cuts_ns = np.unique(np.concatenate([[start_ns, end_ns], cuts_ns]))
        # Where the two delays look at different planes, the slower change has not happened yet.
        combine = np.logical_and if delays.latch_on_ns > delays.latch_off_ns else np.logical_or
        for first in range(0, len(cuts_ns) - 1, _SPANS_AT_ONCE):
            some_ns = cuts_ns[first : first + _SPANS_AT_ONCE + 1]
            on, off, enables, disables = (
                np.searchsorted(events_ns, some_ns[:-1], "right")
                for events_ns in (ons_ns, offs_ns, enables_ns, disables_ns)
            )
            lit = combine(self.planes[on - 1], self.planes[off - 1])
            lit[enables - disables + (not enable_n.starts_high) <= 0] = False
            yield some_ns, lit, self.selection.at(some_ns[:-1])

    @property
    def shape(self) -> tuple[int, int]:
        """The rows, and the outputs that they share."""
        return self.selection.rows.shape[1], self.planes.shape[1]

    def lit_ns(self, start_ns: float, end_ns: float) -> Floats:
        total_ns = np.zeros(self.shape)
        for times_ns, lit, rows in self.spans(start_ns, end_ns):
            widths_ns = np.diff(times_ns)
            for row in np.flatnonzero(rows.any(axis=0)):
                own = rows[:, row] if len(total_ns) > 1 else slice(None)
                total_ns[row] += np.einsum("s,sc->c", widths_ns[own], lit[own])
        return total_ns.ravel()


class ChainLight:
    """A chain's light, trace after trace. The garbage of power-on counts as lit."""

    _LATCHES_KEPT = 4096 * 3

    def __init__(
        self, probe: Probe, part: ChainPart, from_power_on: bool, window_ns: float = 0
    ) -> None:
        self._probe, self._window_ns = probe, window_ns
        self._register = ShiftRegister(probe, fill=from_power_on)
        self._rows = RowDecoder(probe, from_power_on)
        garbage = self._register.latched
        idle = Waveform(starts_high=True, edges_ns=np.empty(0))
        no_row = Selection(np.array([NEVER]), np.zeros((1, probe.rows), np.bool_))
        self._outputs = Outputs(np.array([NEVER]), garbage, idle, part.delays_for(probe), no_row)
        self._start_ns = self._end_ns = NEVER
        self.rhythm_ns = np.empty((0, 3))  # of recent planes

    def feed(self, trace: Trace) -> None:
        times_ns, planes = self._register.feed(trace)
        enable_n = self._probe.require(trace, "enable_n")
        earlier, selection = self._outputs, self._rows.feed(trace)
        kept_from_ns = min(trace.start_ns, trace.end_ns - self._window_ns)
        if self._end_ns != NEVER:
            enable_n = Waveform(
                earlier.enable_n.starts_high,
                np.concatenate([earlier.enable_n.edges_ns, enable_n.edges_ns]),
            )
            selection = earlier.selection.then(selection, kept_from_ns=kept_from_ns)
        # Edges just before this trace still have their effect to come.
        settled_ns = kept_from_ns - max(astuple(earlier.delays))
        kept = max(0, int(np.searchsorted(earlier.latches_ns, settled_ns)) - 1)
        known_ns = max(earlier.latches_ns[kept], settled_ns - 1e9)
        dropped = int(np.searchsorted(enable_n.edges_ns, known_ns))
        self._outputs = Outputs(
            np.concatenate([earlier.latches_ns[kept:], times_ns]),
            np.concatenate([earlier.planes[kept:], planes]),
            Waveform(enable_n.starts_high != bool(dropped % 2), enable_n.edges_ns[dropped:]),
            earlier.delays,
            selection,
        )
        self._start_ns, self._end_ns = trace.start_ns, trace.end_ns
        recent_ns = self._outputs.latches_ns[-len(times_ns) - 1 :]
        recent_ns = recent_ns[np.isfinite(recent_ns)]
        if len(recent_ns) > 1:
            rhythm_ns = rhythm(replace(self._outputs, latches_ns=recent_ns))
            self.rhythm_ns = np.concatenate([self.rhythm_ns, rhythm_ns])[-self._LATCHES_KEPT :]

    @property
    def outputs(self) -> Outputs:
        """Those of the window, without what the chips held at first."""
        kept = np.isfinite(self._outputs.latches_ns)
        latches_ns, planes = self._outputs.latches_ns[kept], self._outputs.planes[kept]
        return replace(self._outputs, latches_ns=latches_ns, planes=planes)

    def light(self, last_ns: float | None = None) -> Floats:
        if self._end_ns == NEVER:
            return np.zeros(self._outputs.shape).ravel()
        start_ns = self._start_ns if last_ns is None else self._end_ns - last_ns
        width_ns = (self._end_ns - start_ns) or 1.0
        return self._outputs.lit_ns(start_ns, start_ns + width_ns) / width_ns


def rhythm(outputs: Outputs) -> Floats:
    """For each plane but the last: how long it was latched, enabled, and on row 0 at its end."""
    held_ns = np.diff(outputs.latches_ns)
    on_first_row = outputs.selection.at(outputs.latches_ns[1:])[:, 0]
    enabled_ns = outputs.enable_n.low_between(outputs.latches_ns)
    return np.column_stack([held_ns, enabled_ns, held_ns * on_first_row])

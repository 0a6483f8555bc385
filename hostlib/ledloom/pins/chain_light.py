"""The light of a chain from its pins: its planes, its steady light and its flicker.

An output is lit while its latched bit and ENABLE both say so, each seen through its own delay for
turning on and for turning off. The 5 ns stagger between outputs moves light but loses none.
A chip with two latches takes a plane from its first latch only when ENABLE falls.
On a scanned chain, the light is in whichever row is selected at that moment.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from .chain_timing import ChainPart, LightDelays, RowDecoder, Selection
from .flicker import Flicker, Pulses
from .parts import part_of_kind
from .rules import ROUNDING_NS
from .shift_register import ShiftRegister
from .trace import NEVER, Bits, Floats, Probe, Trace, Waveform

_SPANS_AT_ONCE = 512
_LATCHES_KEPT = 4096 * 3
_SLOWEST_FLICKER_NS = 2e9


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
        events_ns = ons_ns, offs_ns, enables_ns, disables_ns
        cuts_ns = np.concatenate([*events_ns, self.selection.times_ns])
        cuts_ns = cuts_ns[(cuts_ns > start_ns) & (cuts_ns < end_ns)]
        cuts_ns = np.unique(np.concatenate([[start_ns, end_ns], cuts_ns]))
        # Where the two delays look at different planes, the slower change has not happened yet.
        combine = np.logical_and if delays.latch_on_ns > delays.latch_off_ns else np.logical_or
        for first in range(0, len(cuts_ns) - 1, _SPANS_AT_ONCE):
            some_ns = cuts_ns[first : first + _SPANS_AT_ONCE + 1]
            on, off, enables, disables = (
                ns.searchsorted(some_ns[:-1], "right") for ns in events_ns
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

    def __init__(
        self, probe: Probe, part: ChainPart, from_power_on: bool, window_ns: float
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
            edges_ns = np.concatenate([earlier.enable_n.edges_ns, enable_n.edges_ns])
            enable_n = Waveform(earlier.enable_n.starts_high, edges_ns)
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
            self.rhythm_ns = np.concatenate([self.rhythm_ns, rhythm_ns])[-_LATCHES_KEPT:]

    @property
    def outputs(self) -> Outputs:
        """The outputs in the window, without what the chips held at first."""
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


def kinds(rows_ns: Floats, sample_ns: float) -> list[tuple[int, ...]]:
    """Label rows of times so that those which differ only by rounding compare equal."""
    order = np.argsort(rows_ns, axis=0)
    steps = np.diff(np.take_along_axis(rows_ns, order, 0), axis=0, prepend=0)
    labels = np.empty(rows_ns.shape, np.intp)
    np.put_along_axis(labels, order, np.cumsum(steps > 10 * ROUNDING_NS + sample_ns, axis=0), 0)
    return [tuple(row.tolist()) for row in labels]


def repeating_tail(items: Sequence[Hashable]) -> tuple[int, int] | None:
    """The period and length of the longest tail that holds its pattern at least twice.

    A tail of less than a quarter of the items is taken for chance.
    """
    backwards = items[::-1]
    size = len(backwards)
    # The Z algorithm: matches[shift] items agree when the sequence is moved by `shift`.
    matches = [0] * size
    left = right = period = length = 0
    for shift in range(1, size // 2 + 1):
        match = min(right - shift, matches[shift - left]) if shift < right else 0
        while shift + match < size and backwards[match] == backwards[shift + match]:
            match += 1
        matches[shift] = match
        if shift + match > right:
            left, right = shift, shift + match
        if match >= shift and shift + match > length:
            period, length = shift, shift + match
    return (period, length) if period and 4 * length >= size else None


@dataclass(frozen=True, eq=False)
class SteadyLight:
    """One repetition of a steady picture, and each channel's light in it."""

    outputs: Outputs
    start_ns: float
    end_ns: float
    lit_ns: Floats

    @property
    def period_ns(self) -> float:
        return self.end_ns - self.start_ns


def latched_planes(trace: Trace, probe: Probe) -> tuple[Floats, Bits]:
    """Times and `bits[latch, channel]` of the planes that were shifted in during the trace."""
    times_ns, planes = ShiftRegister(probe, fill=False).feed(trace)
    shifted = np.searchsorted(probe.require(trace, "clk").rises_ns, times_ns, "right")
    first = np.searchsorted(shifted, probe.lane_bits)
    return times_ns[first:], planes[first:]


def steady_light(trace: Trace, probe: Probe) -> SteadyLight:
    """Measure the picture at the end of the trace, which must hold it a little over twice."""
    outputs = outputs_of(trace, probe)
    start_ns, end_ns = _repetition(outputs, probe, trace.sample_ns)
    return SteadyLight(outputs, start_ns, end_ns, outputs.lit_ns(start_ns, end_ns))


def steady_flicker(traces: Sequence[Trace], probe: Probe) -> Flicker:
    """The flicker of the last picture in these traces, which must hold it a little over twice."""
    window_ns = traces[-1].end_ns - traces[0].start_ns
    chain = ChainLight(probe, part_of_kind(probe.part, ChainPart), False, window_ns)
    for trace in traces:
        chain.feed(trace)
    return flicker_of(chain.outputs, probe, traces[-1].sample_ns)


def flicker_of(outputs: Outputs, probe: Probe, sample_ns: float) -> Flicker:
    _require_planes(probe, outputs.latches_ns)
    start_ns, end_ns = _repetition(outputs, probe, sample_ns)
    if end_ns - start_ns > _SLOWEST_FLICKER_NS:
        raise ValueError(f"{probe.name} repeats too slowly for its flicker to be measured")
    spans = [(ns[:-1], ns[1:], *bits) for ns, *bits in outputs.spans(start_ns, end_ns)]
    starts_ns, ends_ns, lit, rows = map(np.concatenate, zip(*spans, strict=True))
    if not (rows.any(axis=1) & lit.any(axis=1)).any():
        raise ValueError(f"{probe.name} is dark at the end of the trace")
    pulses = [
        Pulses(starts_ns[own] - start_ns, ends_ns[own] - start_ns, lit[own], end_ns - start_ns)
        for own in rows.T & lit.any(axis=1)
    ]
    if probe.rows == 1:
        period, _ = require_tail(probe, kinds(rhythm(outputs), sample_ns))
        return Flicker(pulses, 1e9 / float(end_ns - outputs.latches_ns[-period - 1]))
    enabled = rows[~outputs.enable_n.high_after((starts_ns + ends_ns) / 2)]
    visits = (enabled & ~np.roll(enabled, 1, axis=0)).sum(axis=0).min()
    return Flicker(pulses, float(visits * 1e9 / (end_ns - start_ns)))


def outputs_of(trace: Trace, probe: Probe) -> Outputs:
    times_ns, planes = latched_planes(trace, probe)
    _require_planes(probe, times_ns)
    delays = part_of_kind(probe.part, ChainPart).delays_for(probe)
    enable_n = probe.require(trace, "enable_n")
    return Outputs(times_ns, planes, enable_n, delays, RowDecoder(probe, False).feed(trace))


def _require_planes(probe: Probe, latches_ns: Floats) -> None:
    if len(latches_ns) < 3:
        raise ValueError(f"{probe.name} latched {len(latches_ns)} planes: too few to repeat")


def _repetition(outputs: Outputs, probe: Probe, sample_ns: float) -> tuple[float, float]:
    """The start and the end of the picture's last repetition."""
    timing = kinds(rhythm(outputs), sample_ns)
    planes = map(bytes, np.packbits(outputs.planes[:-1], axis=1))
    period, _ = require_tail(probe, list(zip(timing, planes, strict=True)))
    return float(outputs.latches_ns[-period - 1]), float(outputs.latches_ns[-1])


def require_tail(probe: Probe, items: Sequence[Hashable]) -> tuple[int, int]:
    if not (tail := repeating_tail(items)):
        raise ValueError(f"{probe.name} does not repeat at the end of the trace: record for longer")
    return tail

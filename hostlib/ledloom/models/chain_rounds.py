"""What a whole trace of a chain shows: its planes, its refresh rounds and its steady light."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .chain_light import ChainLight, Outputs, rhythm
from .chain_rows import RowDecoder
from .chain_timing import ChainPart
from .flicker import Flicker, Pulses
from .parts import part_of_kind
from .probe import Probe
from .repetition import kinds, repeating_tail
from .rules import ROUNDING_NS
from .shift_register import ShiftRegister
from .trace import NEVER, Bits, Floats, Trace

_SLOWEST_FLICKER_NS = 2e9


@dataclass(frozen=True, eq=False)
class SteadyLight:
    """One repetition of a steady picture. A channel that never lights is dark for infinity."""

    period_ns: float
    lit_ns: Floats
    longest_dark_ns: Floats
    shortest_flash_ns: float


@dataclass(frozen=True, eq=False)
class Rounds:
    """`lit_ns[round, channel]` is the light that each round would give if it were repeated."""

    period_ns: float
    starts_ns: Floats
    lit_ns: Floats


def latched_planes(trace: Trace, probe: Probe) -> tuple[Floats, Bits]:
    """Times and `bits[latch, channel]` of the planes that were shifted in during the trace."""
    times_ns, planes = ShiftRegister(probe, fill=False).feed(trace)
    shifted = np.searchsorted(probe.require(trace, "clk").rises_ns, times_ns, "right")
    first = np.searchsorted(shifted, probe.lane_bits)
    return times_ns[first:], planes[first:]


def steady_light(trace: Trace, probe: Probe) -> SteadyLight:
    """Measure the picture at the end of the trace, which must hold it a little over twice."""
    outputs = _outputs(trace, probe)
    start_ns, end_ns = _repetition(outputs, probe, trace.sample_ns)
    period_ns = end_ns - start_ns
    # As if all had been lit until the start, since a time that is not known.
    came_on_ns, went_off_ns = np.full(outputs.shape, np.nan), np.full(outputs.shape, start_ns)
    longest_dark_ns, shortest_flash_ns = np.zeros(outputs.shape), np.inf
    # Going round twice joins a gap or a flash that lies across the ends.
    for shift_ns in (0, period_ns):
        for times_ns, spans, rows in outputs.spans(start_ns, end_ns):
            for span, row in np.argwhere(rows & spans.any(axis=1, keepdims=True)):
                lit, (from_ns, to_ns) = spans[span], times_ns[span : span + 2] + shift_ns
                gaps_ns = from_ns - went_off_ns[row]
                starts = lit & (gaps_ns > ROUNDING_NS)
                np.maximum(longest_dark_ns[row], gaps_ns, out=longest_dark_ns[row], where=starts)
                flashes_ns = went_off_ns[row] - came_on_ns[row]
                shortest_flash_ns = np.fmin.reduce(flashes_ns[starts], initial=shortest_flash_ns)
                came_on_ns[row, starts], went_off_ns[row, lit] = from_ns, to_ns
    lit_ns = outputs.lit_ns(start_ns, end_ns)
    longest_dark_ns = np.where(lit_ns == 0, np.inf, longest_dark_ns.ravel())
    return SteadyLight(period_ns, lit_ns, longest_dark_ns, float(shortest_flash_ns))


def steady_flicker(traces: Sequence[Trace], probe: Probe) -> Flicker:
    """Of the picture at the end of consecutive traces, which must hold it a little over twice."""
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
        period, _ = _tail(probe, kinds(rhythm(outputs), sample_ns))
        return Flicker(pulses, 1e9 / float(end_ns - outputs.latches_ns[-period - 1]))
    enabled = rows[~outputs.enable_n.high_after((starts_ns + ends_ns) / 2)]
    visits = (enabled & ~np.roll(enabled, 1, axis=0)).sum(axis=0).min()
    return Flicker(pulses, float(visits * 1e9 / (end_ns - start_ns)))


def supply_charge(trace: Trace, probe: Probe, from_ns: float) -> tuple[Floats, Floats]:
    """Times, and the charge drawn up to each, in nanoseconds of all outputs being on."""
    times_ns, charges_ns = [np.array([from_ns])], [np.zeros(1)]
    for bounds_ns, lit, rows in _outputs(trace, probe).spans(from_ns, trace.end_ns):
        times_ns.append(bounds_ns[1:])
        charges_ns.append(np.diff(bounds_ns) * lit.mean(axis=1) * rows.sum(axis=1))
    return np.concatenate(times_ns), np.concatenate(charges_ns).cumsum()


def rounds(trace: Trace, probe: Probe, later: int = 0) -> Rounds:
    """Split a trace of changing pictures into whole refresh rounds.

    The timing of LATCH and ENABLE gives a round's length. Its start is where pictures change, so a
    picture that changes anywhere else leaves a round that is neither the old one nor the new.
    If nearly every round has a new picture, the true start may be some planes `later`.
    """
    outputs = _outputs(trace, probe)
    period, length = _tail(probe, kinds(rhythm(outputs), trace.sample_ns))
    first = len(outputs.planes) - 1 - length
    first += (_phase(outputs.planes[first:-1], period) + later) % period
    starts = np.arange(first, len(outputs.planes) - period, period)
    lit_ns = []
    for start in starts:
        latches_ns = outputs.latches_ns[start : start + period + 1]
        repeated = replace(
            outputs,
            latches_ns=np.concatenate([[NEVER], latches_ns[:-1]]),
            planes=outputs.planes[start + np.arange(-1, period) % period],
        )
        lit_ns.append(repeated.lit_ns(latches_ns[0], latches_ns[-1]))
    period_ns = outputs.latches_ns[-1] - outputs.latches_ns[-period - 1]
    return Rounds(float(period_ns), outputs.latches_ns[starts], np.array(lit_ns))


def _phase(planes: Bits, period: int) -> int:
    """Where rounds start: the place that gathers the changed planes into the fewest rounds."""
    changed = (planes[period:] != planes[:-period]).any(axis=1)

    def scatter(phase: int) -> float:
        return float(
            np.sqrt(np.bincount((np.flatnonzero(changed) + period - phase) // period)).sum()
        )

    return min(range(period), key=scatter)


def _outputs(trace: Trace, probe: Probe) -> Outputs:
    times_ns, planes = latched_planes(trace, probe)
    _require_planes(probe, times_ns)
    delays = part_of_kind(probe.part, ChainPart).delays_for(probe)
    enable_n = probe.require(trace, "enable_n")
    return Outputs(times_ns, planes, enable_n, delays, RowDecoder(probe, False).feed(trace))


def _require_planes(probe: Probe, latches_ns: Floats) -> None:
    if len(latches_ns) < 3:
        raise ValueError(f"{probe.name} latched {len(latches_ns)} planes: too few to repeat")


def _repetition(outputs: Outputs, probe: Probe, sample_ns: float) -> tuple[float, float]:
    """The start and the end of the last one."""
    timing = kinds(rhythm(outputs), sample_ns)
    planes = map(bytes, np.packbits(outputs.planes[:-1], axis=1))
    period, _ = _tail(probe, list(zip(timing, planes, strict=True)))
    return float(outputs.latches_ns[-period - 1]), float(outputs.latches_ns[-1])


def _tail(probe: Probe, items: Sequence[Hashable]) -> tuple[int, int]:
    tail = repeating_tail(items)
    if tail is None:
        raise ValueError(f"{probe.name} does not repeat at the end of the trace: record for longer")
    return tail

"""Measurements of a trace that only the tests and the benchmarks take."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ledloom.pins.chain_light import kinds, outputs_of, require_tail, rhythm
from ledloom.pins.i2c_timing import I2cDecoder
from ledloom.pins.parts import part_of_kind
from ledloom.pins.pcc import PccPart, PccPin
from ledloom.pins.rules import ROUNDING_NS
from ledloom.pins.trace import NEVER, Floats, Trace, Waveform


def trace_of_changes(changes, end_ns):
    """A trace from (time_ns, wire, value). A wire has its first value from the start."""
    histories = {}
    for time_ns, name, value in sorted(changes, key=lambda change: change[0]):
        histories.setdefault(name, {})[time_ns] = bool(value)
    wires = {}
    for name, history in histories.items():
        times, levels = np.array(list(history), np.float64), np.array(list(history.values()))
        wires[name] = Waveform(bool(levels[0]), times[1:][levels[1:] != levels[:-1]])
    return Trace(wires, min(min(history) for history in histories.values()), end_ns)


def i2c_transfers(trace):
    """The transfers that begin and end in the trace, and get as far as an address."""
    return I2cDecoder().feed(trace)


def pcc_changes(trace, probe):
    """The bursts and shutdowns that took effect during the trace."""
    probe.require(trace, "en_set")
    pin = PccPin(probe, part_of_kind(probe.part, PccPart), from_power_on=False)
    pin.feed(trace)
    return pin.changes


def longest_dark_ns(light):
    """Each channel's longest gap in a `SteadyLight`. It is infinite if the channel never lights."""
    return np.where(light.lit_ns == 0, np.inf, _gaps_and_flash(light)[0].ravel())


def shortest_flash_ns(light):
    return float(_gaps_and_flash(light)[1])


@functools.lru_cache(maxsize=1)
def _gaps_and_flash(light):
    outputs = light.outputs
    # As if all had been lit until the start, since a time that is not known.
    came_on_ns, went_off_ns = np.full(outputs.shape, np.nan), np.full(outputs.shape, light.start_ns)
    longest_ns, shortest_ns = np.zeros(outputs.shape), np.inf
    # Going round twice joins a gap or a flash that lies across the ends.
    for shift_ns in (0, light.period_ns):
        for times_ns, spans, rows in outputs.spans(light.start_ns, light.end_ns):
            for span, row in np.argwhere(rows & spans.any(axis=1, keepdims=True)):
                lit, (from_ns, to_ns) = spans[span], times_ns[span : span + 2] + shift_ns
                gaps_ns = from_ns - went_off_ns[row]
                starts = lit & (gaps_ns > ROUNDING_NS)
                np.maximum(longest_ns[row], gaps_ns, out=longest_ns[row], where=starts)
                flashes_ns = went_off_ns[row] - came_on_ns[row]
                shortest_ns = np.fmin.reduce(flashes_ns[starts], initial=shortest_ns)
                came_on_ns[row, starts], went_off_ns[row, lit] = from_ns, to_ns
    return longest_ns, shortest_ns


def supply_charge(trace, probe, from_ns):
    """Times, and the charge drawn up to each, in nanoseconds of all outputs being on."""
    times_ns, charges_ns = [np.array([from_ns])], [np.zeros(1)]
    for bounds_ns, lit, rows in outputs_of(trace, probe).spans(from_ns, trace.end_ns):
        times_ns.append(bounds_ns[1:])
        charges_ns.append(np.diff(bounds_ns) * lit.mean(axis=1) * rows.sum(axis=1))
    return np.concatenate(times_ns), np.concatenate(charges_ns).cumsum()


@dataclass(frozen=True, eq=False)
class Rounds:
    """`lit_ns[round, channel]` is the light that each round would give if it were repeated."""

    period_ns: float
    starts_ns: Floats
    lit_ns: Floats


def rounds(trace, probe, later=0):
    """Split a trace of changing pictures into whole refresh rounds.

    The timing of LATCH and ENABLE gives a round's length. Its start is where pictures change, so a
    picture that changes anywhere else leaves a round that is neither the old one nor the new.
    If nearly every round has a new picture, the true start may be some planes `later`.
    """
    outputs = outputs_of(trace, probe)
    period, length = require_tail(probe, kinds(rhythm(outputs), trace.sample_ns))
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


def _phase(planes, period):
    """Where rounds start: the place that gathers the changed planes into the fewest rounds."""
    changed = (planes[period:] != planes[:-period]).any(axis=1)

    def scatter(phase):
        return float(
            np.sqrt(np.bincount((np.flatnonzero(changed) + period - phase) // period)).sum()
        )

    return min(range(period), key=scatter)

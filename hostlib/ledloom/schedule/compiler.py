"""Search for a chain's schedule: first the unit of light, then how the planes are cut up."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.protocol import ROUND_PLANES, TIMER_BIAS

from . import ruler, scan
from .commands import setup_cycles, setup_steps, with_commands
from .light import CycleLight, Floats
from .slots import BRIGHT_PLANES, DITHER, ZEROS, Slot, Span, exact_unit_ns
from .table import steps_for
from .timing import Timing

# Speed is given up for light until the duty is good, or only fair if refresh would be poor.
GOOD_DUTY = 0.85
FAIR_DUTY = 0.5
GOOD_REFRESH_HZ = 400
GOOD_SCANNED_REFRESH_HZ = 120

_UNIT_STEP = 1.02
_FINE_STEP = 0.004
_NUDGES = [1 + _FINE_STEP * step for step in range(-2, 20)] + [1.08 * 1.02**n for n in range(36)]
_DUTY_KEPT = 0.97
# Of the unit that would leave no darkness, the shares that are tried for an exact rate.
_SHARES = [1 - _FINE_STEP * step for step in range(40)] + [0.82 - 0.02 * step for step in range(17)]
# The next best shape is as bad as this much less refresh, or less light.
_COST_OF_SHAPE = 0.04
# Of the error that the docs allow, the part that rounding to cycles may use.
_ERROR_BUDGET = 0.9
_HOPELESS_ERROR = 1.05
# With quicker shifts the slices are so short that a longer lane's may be the more accurate.
_QUICK_SHIFT_NS = 7000
_TIE_NS = 1.0
_DISTINCT_LEVELS = 512
_LARGEST_STEP_BACK = 0.003

Visits = list[list[Slot]]


@dataclass(frozen=True, eq=False)
class Schedule:
    """One refresh cycle, which on a scanned chain is the whole pattern."""

    slots: tuple[Slot, ...]  # as one row sees them
    light: CycleLight
    timing: Timing
    visits: list[list[Slot]]  # to each row
    bits: int  # planes in a frame
    codes: NDArray[np.uint16]  # the planes to light for each level
    # Each level's light in an average refresh cycle. Staggered channels lie between the two.
    least_light_ns: Floats
    light_ns: Floats
    nonlinearity: float  # the worst, as a fraction of what the docs allow
    has_ties: bool  # between levels that should differ

    @property
    def error(self) -> float:
        return self.nonlinearity + self.has_ties

    @property
    def fits(self) -> bool:
        return len(self.steps) <= self.timing.most_steps

    @functools.cached_property
    def steps(self) -> tuple[int, ...]:
        """The sequencer's table."""
        setup = setup_steps(self.visits, self.timing)
        return (*setup, *steps_for(self.visits, scanned=self.rows > 1))

    @property
    def rows(self) -> int:
        return self.timing.rows

    @property
    def round_ns(self) -> float:
        return self.light.round_ns

    @property
    def refresh_hz(self) -> float:
        return 1e9 / self.round_ns

    @property
    def repeat_hz(self) -> float:
        """How often the dither's pattern repeats, and so how fast level 1 blinks."""
        return self.refresh_hz / _dither_rounds(self.bits)

    @property
    def duty(self) -> float:
        """The light at full level, as a share of the row's turn."""
        return float(self.light_ns[-1] * self.rows / self.round_ns)

    @property
    def last_place(self) -> int:
        """The end of the ruler, or 0 if no plane is staggered."""
        planes = [slot.plane for slot in self.slots if slot.staggered and slot.plane != DITHER]
        return len(planes) << min(planes, default=0)

    @property
    def longest_dark_ns(self) -> float:
        """Of the levels above 1/8."""
        bright = range(max(self.bits - BRIGHT_PLANES, 0), self.bits)
        return max(self.light.longest_dark_ns(1 << bit) for bit in bright)


@functools.lru_cache(maxsize=32)
def compile_schedule(
    timing: Timing, depth: int, min_refresh_hz: float = 0, refresh_hz: float = 0
) -> Schedule:
    """The schedule for `depth` bits, or for as many of them as `min_refresh_hz` leaves time for.

    On a scanned chain, that minimum holds for the dither too. With `refresh_hz`, those bits are
    shown at just that rate. Raises `ValueError` if there is no such schedule.
    """
    for bits in range(depth, 0, -1):
        least_hz = min_refresh_hz * (_dither_rounds(bits) if timing.rows > 1 else 1)
        if schedule := _fastest(timing, bits, least_hz):
            if refresh_hz:
                exact = _lasting(timing, bits, refresh_hz)
                if not exact or exact.error > max(schedule.error, 1):
                    raise ValueError(f"{bits} bits cannot be shown at {refresh_hz:g} Hz")
                schedule = exact
            return schedule if bits == depth else _spread(schedule, depth)
    raise ValueError(f"even one bit cannot reach {min_refresh_hz:g} Hz")


def _fastest(timing: Timing, bits: int, least_hz: float) -> Schedule | None:
    """The first candidate that is accurate and bright; else an accurate one, or the most accurate.

    They go from the fastest down. Fewer slices have fewer edges to go wrong, and a slightly
    different unit rounds differently.
    """
    best = _borrowed(timing, bits, least_hz)
    if not (chosen := _choose_unit(timing, bits, least_hz)):
        return best
    first_ns, duty = chosen
    least_duty = GOOD_DUTY if duty >= GOOD_DUTY else duty * _DUTY_KEPT
    if best and best.duty >= least_duty and best.error <= _ERROR_BUDGET:
        least_hz = best.refresh_hz
    else:
        best = None
    shapes = _shapes(timing, bits, first_ns)
    least_ns = dict.fromkeys(shapes, 0.0)
    tries = itertools.product(range(len(shapes)), _NUDGES)
    for rank, nudge in sorted(tries, key=lambda one: one[0] * _COST_OF_SHAPE + abs(one[1] - 1)):
        shape, unit_ns = shapes[rank], first_ns * nudge
        has_one = best is not None and best.error <= _ERROR_BUDGET
        if _lit_ns(bits, unit_ns) * least_hz > 1e9 or (has_one and unit_ns < least_ns[shape]):
            continue
        visits = _arrange(timing, bits, unit_ns, shape)
        is_bright = timing.rows > 1 or _duty(timing, bits, unit_ns, visits) >= least_duty
        if (has_one and not is_bright) or not _can_play(timing, visits, least_hz):
            continue
        schedule = _judge(visits, timing, bits)
        # The edges' error stays the same, so its share falls only as the unit grows.
        least_ns[shape] = unit_ns * schedule.nonlinearity / _HOPELESS_ERROR
        is_good = is_bright and schedule.error <= _ERROR_BUDGET
        is_better = not best or (not has_one and schedule.error < best.error)
        if (is_good or is_better) and schedule.fits:
            best = schedule
            if is_good:
                break
    return best


def _borrowed(timing: Timing, bits: int, least_hz: float) -> Schedule | None:
    """A lane can play a longer lane's table, unless that holds LATCH at the end of a shift."""
    longer = replace(timing, lane_words=timing.lane_words + 1)
    is_quick = longer.shift_cycles * timing.cycle_ns <= _QUICK_SHIFT_NS
    if is_quick and timing.rows == 1 and not timing.has_commands:
        return _fastest(longer, bits, least_hz)
    return None


def _can_play(timing: Timing, visits: Visits, least_hz: float) -> bool:
    # After a set-up, the first row's guard also counts the light of the ending.
    longest = timing.longest_visit_cycles - timing.shift_cycles * bool(timing.setup_clocks)
    is_cut = timing.rows > 1 and max(map(_cycles, visits)) > longest
    return _refresh_hz(timing, visits) >= least_hz and not is_cut


def _shapes(timing: Timing, bits: int, unit_ns: float) -> range:
    return (scan.shapes if timing.rows > 1 else ruler.shapes)(timing, bits, unit_ns)


def _arrange(timing: Timing, bits: int, unit_ns: float, shape: int) -> Visits:
    arrange = scan.arrange if timing.rows > 1 else ruler.arrange
    return with_commands(arrange(timing, bits, unit_ns, shape), timing)


def _lit_ns(bits: int, unit_ns: float) -> float:
    return unit_ns * ((1 << min(bits, ROUND_PLANES)) - 1)


def _duty(timing: Timing, bits: int, unit_ns: float, visits: Visits) -> float:
    return _lit_ns(bits, unit_ns) * timing.rows * _refresh_hz(timing, visits) / 1e9


def _refresh_hz(timing: Timing, visits: Visits) -> float:
    return 1e9 / ((_turn(visits) * timing.rows + setup_cycles(timing)) * timing.cycle_ns)


def _choose_unit(timing: Timing, bits: int, least_hz: float) -> tuple[float, float] | None:
    """The unit of light, and the duty for whose sake it is no shorter."""
    good_hz = GOOD_SCANNED_REFRESH_HZ if timing.rows > 1 else GOOD_REFRESH_HZ
    chosen = None
    for step in itertools.count():
        unit_ns = exact_unit_ns(timing, timing.shortest_flash_ns * _UNIT_STEP**step)
        if timing.style == "plain" and timing.rows == 1:
            return unit_ns, 0
        visits = _arrange(timing, bits, unit_ns, _shapes(timing, bits, unit_ns)[0])
        duty, refresh_hz = _duty(timing, bits, unit_ns, visits), _refresh_hz(timing, visits)
        if chosen and refresh_hz < max(good_hz, least_hz):
            break
        if duty >= FAIR_DUTY and refresh_hz >= least_hz:
            chosen = unit_ns, duty
        if duty >= GOOD_DUTY or refresh_hz < least_hz / 2:
            break
    return chosen


def _lasting(timing: Timing, bits: int, refresh_hz: float) -> Schedule | None:
    """Of just this rate, the brightest that is accurate, or failing that the most accurate."""
    turn = round((1e9 / (refresh_hz * timing.cycle_ns) - setup_cycles(timing)) / timing.rows)
    full_ns, best = turn * timing.cycle_ns / _lit_ns(bits, 1), None
    least_ns = exact_unit_ns(timing, timing.shortest_flash_ns) * _NUDGES[0]
    tries = [
        (rank * _COST_OF_SHAPE - share, full_ns * share, shape)
        for share in _SHARES
        if full_ns * share >= least_ns
        for rank, shape in enumerate(_shapes(timing, bits, full_ns * share))
    ]
    for _, unit_ns, shape in sorted(tries):
        first, *others = visits = _arrange(timing, bits, unit_ns, shape)
        padded = _padded(first, turn - _turn(visits), timing)
        if padded and _can_play(timing, visits := [padded, *others], 0):
            schedule = _judge(visits, timing, bits)
            if (not best or schedule.error < best.error) and schedule.fits:
                best = schedule
            if best and best.error <= _ERROR_BUDGET:
                break
    return best


def _padded(slots: list[Slot], cycles: int, timing: Timing) -> list[Slot] | None:
    """With so many more cycles of darkness, or None if they are too few to make."""
    (first, *rest), dark = slots, Span(cycles, False)
    if first.spans[-1].held:
        # The time from a shift's start to its LATCH must stay.
        longer = first._replace(spans=(dark, *first.spans), shift_span=first.shift_span + 1)
        return [longer, *rest] if cycles >= TIMER_BIAS else None
    for i, slot in enumerate(slots):
        for j, span in enumerate(slot.spans):
            if not span.enabled and cycles >= 0:
                spans = *slot.spans[:j], Span(span.cycles + cycles, False), *slot.spans[j + 1 :]
                return [*slots[:i], slot._replace(spans=spans), *slots[i + 1 :]]
    return [*slots, Slot(ZEROS, (Span(cycles, True),))] if cycles >= timing.shift_cycles else None


def _judge(visits: Visits, timing: Timing, bits: int) -> Schedule:
    slots = scan.as_one_row_sees_it(visits, timing.rows)
    if timing.setup_clocks:
        slots.append(Slot(ZEROS, (Span(setup_cycles(timing), False),)))
    light = CycleLight(slots, timing, bits)
    least, mean, most = light.of_codes()
    # Slices that merge lose no edge, so a lower code can outshine a higher one. Go by the light.
    codes = np.argsort(mean, kind="stable")
    levels, rounds = np.arange(codes.size), _dither_rounds(bits)
    # But a bright level needs a bright plane, or its dark gaps would be long.
    eighth = codes.size >> BRIGHT_PLANES
    usable = np.flatnonzero((levels < eighth) | (codes >= eighth))
    codes = codes[usable[usable.searchsorted(levels)]]
    least, most = least[codes], np.maximum.accumulate(most[codes])

    allowed = np.maximum(0.5 if rounds == 1 else 1, 0.005 * levels)
    scale = levels[-1] / most[-1]
    error = (np.maximum(most * scale - levels, levels - least * scale) / allowed).max()
    rises_ns = least[1:] - most[:-1]
    error = max(error, (-rises_ns / most[1:]).max() / _LARGEST_STEP_BACK)
    # Where all channels are alike, every level of a whole plane is brighter than the one before.
    distinct = None if rounds == 1 and len(light.bits) == 1 else _DISTINCT_LEVELS
    return Schedule(
        slots=tuple(slots),
        light=light,
        timing=timing,
        visits=visits,
        bits=bits,
        codes=codes.astype(np.uint16),
        least_light_ns=least,
        light_ns=most,
        nonlinearity=float(error),
        has_ties=bool((rises_ns[:distinct] * rounds < _TIE_NS).any()),
    )


def _dither_rounds(bits: int) -> int:
    return 1 << max(bits - ROUND_PLANES, 0)


def _cycles(slots: list[Slot]) -> int:
    return sum(slot.cycles for slot in slots)


def _turn(visits: Visits) -> int:
    """The cycles of one row."""
    return sum(map(_cycles, visits))


def _spread(schedule: Schedule, depth: int) -> Schedule:
    """The same light for `depth` bits of level. Only level 0 is dark."""
    nearest = np.rint(np.linspace(0, schedule.codes.size - 1, 1 << depth)).astype(np.intp)
    nearest[1:] = nearest[1:].clip(min=1)
    return replace(
        schedule,
        codes=schedule.codes[nearest],
        least_light_ns=schedule.least_light_ns[nearest],
        light_ns=schedule.light_ns[nearest],
    )

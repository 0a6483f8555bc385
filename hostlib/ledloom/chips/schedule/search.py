"""Search for an accurate schedule: the fastest, or the brightest of an exact rate."""

import functools
import itertools
import math
from collections.abc import Iterable

from ledloom_gateware.protocol import MOST_RULED_PLANES, TIMER_BIAS

from .judge import Schedule, judge
from .placer import Cut, Visits, cycles, place
from .slots import BRIGHT_PLANES, ZEROS, Slot, Span, exact_unit_ns, fills_a_shift, setup_cycles
from .timing import Timing

# Speed is given up for light until the duty is good, or only fair if refresh would be poor.
GOOD_DUTY = 0.85
FAIR_DUTY = 0.5
GOOD_REFRESH_HZ = 400
FAIR_REFRESH_HZ = 120  # which is good for a scanned chain
# Of the error that the docs allow, the part that rounding to cycles may use.
ERROR_BUDGET = 0.9
FINE_STEP = 0.004

_UNIT_STEP = 1.02
_NUDGES = [1 + FINE_STEP * step for step in range(-2, 20)] + [1.08 * 1.02**n for n in range(36)]
_DUTY_KEPT = 0.97
# Of the unit that would leave no darkness, the shares that are tried for an exact rate.
_SHARES = [1 - FINE_STEP * step for step in range(40)] + [0.82 - 0.02 * step for step in range(17)]
# The next best cut is as bad as this much less refresh, or less light.
_COST_OF_CUT = 0.04
_HOPELESS_ERROR = 1.05
_MOST_SLICES = 96


def search(
    timing: Timing,
    tries: Iterable[tuple[Cut, float]],
    least_hz: float = 0,
    exact_hz: float = 0,
    least_duty: float = 0,
) -> Schedule | None:
    """The first cut and unit that is accurate and bright; else an accurate one, or the most so.

    Fewer slices have fewer edges to go wrong, and a slightly different unit rounds differently.
    """
    best, least_ns = None, dict[Cut, float]()
    for cut, unit_ns in tries:
        has_one = best is not None and best.error <= ERROR_BUDGET
        is_hopeless = has_one and unit_ns < least_ns.get(cut, 0)
        if is_hopeless or not _may_reach(timing, cut, unit_ns, exact_hz or least_hz):
            continue
        visits = place(timing, cut, unit_ns)
        if exact_hz:
            spare = turn_cycles(timing, exact_hz) - sum(map(cycles, visits))
            if not (first := _padded(visits[0], spare, timing)):
                continue
            visits[0] = first
        refresh_hz = refresh_hz_of(timing, visits)
        is_bright = duty_of(timing, cut, unit_ns, refresh_hz) >= least_duty
        if (has_one and not is_bright) or refresh_hz < least_hz or not can_play(timing, visits):
            continue
        schedule = judge(visits, timing, cut)
        # The edges' error stays the same, so its share falls only as the unit grows.
        least_ns[cut] = unit_ns * schedule.nonlinearity / _HOPELESS_ERROR
        is_good = is_bright and schedule.error <= ERROR_BUDGET
        if (is_good or not best or (not has_one and schedule.error < best.error)) and schedule.fits:
            best = schedule
            if is_good:
                break
    return best


@functools.lru_cache(maxsize=128)
def fastest(timing: Timing, planes: Cut, least_hz: float) -> Schedule | None:
    """It starts from the shortest unit that gives enough duty."""
    good_hz = FAIR_REFRESH_HZ if timing.rows > 1 else GOOD_REFRESH_HZ
    first_ns = least_duty = 0.0
    for step in itertools.count():
        unit_ns = exact_unit_ns(timing, timing.shortest_flash_ns * _UNIT_STEP**step)
        if timing.style == "plain" and timing.rows == 1:
            first_ns = unit_ns
            break
        if not _may_reach(timing, planes, unit_ns, least_hz) and not first_ns:
            break
        if not _may_reach(timing, planes, unit_ns, FAIR_DUTY / duty_of(timing, planes, unit_ns, 1)):
            continue
        refresh_hz = refresh_hz_of(
            timing, place(timing, _quick_cuts(timing, planes, unit_ns)[0], unit_ns, evenly=False)
        )
        duty = duty_of(timing, planes, unit_ns, refresh_hz)
        if first_ns and refresh_hz < max(good_hz, least_hz):
            break
        if duty >= FAIR_DUTY and refresh_hz >= least_hz:
            first_ns, least_duty = unit_ns, GOOD_DUTY if duty >= GOOD_DUTY else duty * _DUTY_KEPT
        if duty >= GOOD_DUTY or refresh_hz < least_hz / 2:
            break
    if not first_ns:
        return None
    tries = sorted(
        (rank * _COST_OF_CUT + abs(nudge - 1), rank, cut, first_ns * nudge)
        for rank, cut in enumerate(_quick_cuts(timing, planes, first_ns))
        for nudge in _NUDGES
    )
    return search(timing, (one[2:] for one in tries), least_hz, 0, least_duty * (timing.rows == 1))


def lasting(timing: Timing, planes: Cut, refresh_hz: float) -> Schedule | None:
    """Of just this rate, the brightest."""
    full_ns = turn_cycles(timing, refresh_hz) * timing.cycle_ns / planes.lit_ns(1)
    tries = sorted(
        (rank * _COST_OF_CUT - share, cut, full_ns * share)
        for share in _SHARES
        if full_ns * share >= least_unit_ns(timing)
        for rank, cut in enumerate(_quick_cuts(timing, planes, full_ns * share))
    )
    return search(timing, (one[1:] for one in tries), exact_hz=refresh_hz)


def _quick_cuts(timing: Timing, planes: Cut, unit_ns: float) -> list[Cut]:
    """Those that cost next to no time, from the finest down."""
    if timing.rows == 1:
        most = most_ruled(timing, planes._replace(shared=planes.whole), unit_ns, 0)
        return [planes._replace(shared=ruled, ruled=ruled) for ruled in range(most, 0, -1)]
    # A shorter visit would be mostly darkness, or its slices would be too short to make.
    overhead = timing.row_settle_cycles + timing.row_change_cycles + timing.enable_off_cycles
    shortest = max(7 * timing.shift_cycles, 4 * overhead, timing.enable_cycles)
    shortest_ns = max(
        shortest * timing.cycle_ns, 8 * exact_unit_ns(timing, timing.shortest_flash_ns)
    )
    lit_ns = planes.lit_ns(unit_ns) + unit_ns * bool(planes.dithered)
    most = max(1, min(math.ceil(lit_ns * timing.rows / 1e6), int(lit_ns / shortest_ns), 32))
    shared = min(BRIGHT_PLANES, planes.whole)
    return [planes._replace(visits=visits, shared=shared) for visits in range(most, 0, -1)]


def most_ruled(timing: Timing, cut: Cut, unit_ns: float, least_ns: float) -> int:
    """The most planes that a visit can cut into slices."""
    if timing.rows > 1 or timing.style == "plain":
        return 1
    most = min(cut.shared, MOST_RULED_PLANES, (_MOST_SLICES // cut.visits).bit_length() - 1)
    top_ns = unit_ns * (1 << cut.whole - 1) / cut.visits
    slices_ns = (top_ns / (1 << plane) for plane in range(most))
    return max(1, sum(ns >= least_ns and fills_a_shift(timing, ns) for ns in slices_ns))


def can_play(timing: Timing, visits: Visits) -> bool:
    # After a set-up, the first row's guard also counts the light of the ending.
    longest = timing.longest_visit_cycles - timing.shift_cycles * bool(timing.setup_clocks)
    is_cut = timing.rows > 1 and max(map(cycles, visits)) > longest
    steps = sum(len(slot.spans) for visit in visits for slot in visit)
    return steps <= timing.most_steps and not is_cut


def _may_reach(timing: Timing, cut: Cut, unit_ns: float, refresh_hz: float) -> bool:
    """A quick test, from the fact that no plane takes less than a shift."""
    shift_ns = timing.shift_cycles * timing.cycle_ns
    least_ns = sum(max(unit_ns * (1 << bit), shift_ns) for bit in range(cut.whole))
    return least_ns * timing.rows * refresh_hz * _NUDGES[0] <= 1e9


def turn_cycles(timing: Timing, refresh_hz: float) -> int:
    """Those of one row."""
    return round((1e9 / (refresh_hz * timing.cycle_ns) - setup_cycles(timing)) / timing.rows)


def least_unit_ns(timing: Timing) -> float:
    return exact_unit_ns(timing, timing.shortest_flash_ns) * _NUDGES[0]


def duty_of(timing: Timing, cut: Cut, unit_ns: float, refresh_hz: float) -> float:
    return cut.lit_ns(unit_ns) * timing.rows * refresh_hz / 1e9


def refresh_hz_of(timing: Timing, visits: Visits) -> float:
    turn = sum(map(cycles, visits))
    return 1e9 / ((turn * timing.rows + setup_cycles(timing)) * timing.cycle_ns)


def _padded(slots: list[Slot], spare: int, timing: Timing) -> list[Slot] | None:
    """With so many more cycles of darkness, or None if they are too few to make."""
    (first, *rest), dark = slots, Span(spare, False)
    if first.spans[-1].held:
        # The time from a shift's start to its LATCH must stay.
        longer = first._replace(spans=(dark, *first.spans), shift_span=first.shift_span + 1)
        return [longer, *rest] if spare >= TIMER_BIAS else None
    for i, slot in enumerate(slots):
        for j, span in enumerate(slot.spans):
            if not span.enabled and spare >= 0:
                spans = *slot.spans[:j], Span(span.cycles + spare, False), *slot.spans[j + 1 :]
                return [*slots[:i], slot._replace(spans=spans), *slots[i + 1 :]]
    return [*slots, Slot(ZEROS, (Span(spare, True),))] if spare >= timing.shift_cycles else None

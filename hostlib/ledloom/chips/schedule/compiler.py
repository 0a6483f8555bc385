"""Choose a chain's schedule: its bits, and the speed and light to give up for less flicker.

The base is the fastest accurate schedule, or the brightest one at an exact rate. Drafts with more
visits then take its place if they flicker enough less, or if the rig's keys ask for that.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ledloom_gateware.protocol import DITHER_PLANES, MOST_RULED_PLANES, ROUND_PLANES, TIMER_BIAS

from .judge import SAFE_SVM, VISIBLE_HZ, Load, Schedule, as_one_row_sees_it, judge
from .placer import Cut, Visits, cycles, place
from .slots import BRIGHT_PLANES, ZEROS, Slot, Span, exact_unit_ns, fills_a_shift, setup_cycles
from .timing import Timing

# Speed is given up for light until the duty is good, or only fair if refresh would be poor.
_GOOD_DUTY = 0.85
_FAIR_DUTY = 0.5
_GOOD_REFRESH_HZ = 400
_FAIR_REFRESH_HZ = 120  # which is good for a scanned chain
# Of the error that the docs allow, the part that rounding to cycles may use.
_ERROR_BUDGET = 0.9
_FINE_STEP = 0.004

_UNIT_STEP = 1.02
_NUDGES = [1 + _FINE_STEP * step for step in range(-2, 20)] + [1.08 * 1.02**n for n in range(36)]
_DUTY_KEPT = 0.97
# Of the unit that would leave no darkness, the shares that are tried for an exact rate.
_SHARES = [1 - _FINE_STEP * step for step in range(40)] + [0.82 - 0.02 * step for step in range(17)]
# The next best cut is as bad as this much less refresh, or less light.
_COST_OF_CUT = 0.04
_HOPELESS_ERROR = 1.05
_MOST_SLICES = 96

# Visits at this rate stay out of sight with a slow crystal too.
_SMOOTH_HZ = 1.005 * VISIBLE_HZ
# Without a key, speed and light are given up only if the cost of flicker falls to this share.
_WORTHWHILE = 0.7
_GOOD_SCANNED_DUTY = 0.8
_GOOD_RIPPLE_NS = 55_000
_POOR_DUTY = 0.25  # which only a key can ask for
# The shares of the fastest rate that are kept: at least, and of one that is poor already.
_LEAST_RATE_KEPT, _SLOWER = 0.4, 0.8
# How far a level may fall below the one before, if each pulse is off by this share of a flash.
_DOUBTFUL_STEP_BACK, _EDGE_DOUBT = 0.024, 0.25
# These bound the time that the search takes.
_RATE_STEP = 1.035
_MOST_VISITS = 48
_FREE_PIECES = 48
_MOST_DRAFTS = 70
_MOST_TRIED = 10
_SAMPLED_LEVELS = 600


class _Draft(NamedTuple):
    """A cut at some rate, with an estimate of its flicker."""

    cut: Cut
    unit_ns: float
    refresh_hz: float
    duty: float
    threshold: float
    flicker: float

    @property
    def cost(self) -> float:
        return self.flicker / (self.duty**2 * self.refresh_hz)


@functools.lru_cache(maxsize=32)
def compile_schedule(
    timing: Timing,
    depth: int,
    min_refresh_hz: float = 0,
    refresh_hz: float = 0,
    flicker_free_from: float = 0,
    visual_hz: float = 0,
    early_dither: bool = True,
) -> Schedule:
    """The arguments are the rig's keys, or 0. Raises `ValueError` if no schedule meets them.

    It dithers no more planes than the keys need, and drops some only for `min_refresh_hz`.
    Without `early_dither`, it dithers only those beyond the twelfth.
    """
    free = fastest_schedule(timing, depth, min_refresh_hz, early_dither)
    least_bits = free.whole if free.whole < min(depth, ROUND_PLANES) else free.bits
    for planes, least_hz in _depths(timing, free.bits, min_refresh_hz, early_dither, least_bits):
        if not refresh_hz:
            base = fastest(timing, planes, least_hz)
        elif planes.whole == free.whole or (planes.whole < free.whole and least_hz <= refresh_hz):
            base = _at_exact_rate(timing, planes, refresh_hz)
        else:
            continue
        if not base or base.error > max(free.error, 1):
            continue
        for found in _asked_for(base, least_hz, refresh_hz, flicker_free_from, visual_hz):
            found = found if found.bits == depth else found.spread(depth)
            flickers = flicker_free_from and (found.flicker_free_from or 2) > flicker_free_from
            if not flickers and found.visual_refresh_hz >= visual_hz:
                return found
    raise ValueError("no schedule meets the rig's keys")


def fastest_schedule(
    timing: Timing, depth: int, min_refresh_hz: float, early_dither: bool = True
) -> Schedule:
    """The fastest, however it flickers, with as many bits as `min_refresh_hz` leaves time for."""
    for planes, least_hz in _depths(timing, depth, min_refresh_hz, early_dither):
        schedule = fastest(timing, planes, least_hz)
        # Dropping planes is better than dithering them inaccurately.
        is_early = planes.dithered and planes.whole < ROUND_PLANES
        if schedule and not (is_early and schedule.error > 1):
            return schedule
    raise ValueError(f"even one bit cannot reach {min_refresh_hz:g} Hz")


def _depths(
    timing: Timing, depth: int, min_refresh_hz: float, early_dither: bool, least_bits: int = 1
) -> Iterator[tuple[Cut, float]]:
    """The most bits first, and of those the most whole planes, each with its least refresh rate.

    On a scanned chain, the minimum holds for the dither too.
    """
    most_dithered = 0 if timing.style == "plain" else DITHER_PLANES
    for bits in range(depth, least_bits - 1, -1):
        fewest = max(bits - ROUND_PLANES, 0)
        for dithered in range(fewest, min(most_dithered, bits - 1 if early_dither else fewest) + 1):
            rounds = 1 << dithered if timing.rows > 1 else 1
            yield Cut(bits - dithered, dithered), min_refresh_hz * rounds


@functools.lru_cache(maxsize=16)
def _smoothest(base: Schedule, least_hz: float, exact_hz: float) -> Schedule:
    """The schedule that flickers least while its duty, rate and supply ripple stay good."""
    timing, is_scanned = base.timing, base.rows > 1
    duty = min(base.duty, _GOOD_SCANNED_DUTY if is_scanned else _GOOD_DUTY)
    is_good = duty == _GOOD_DUTY and not is_scanned
    hz: float = _GOOD_REFRESH_HZ if is_good else _FAIR_REFRESH_HZ
    if base.refresh_hz < hz:
        hz = base.refresh_hz * (1 if is_scanned else _SLOWER)
    hz = exact_hz or max(hz, least_hz, base.refresh_hz * _LEAST_RATE_KEPT)
    # With `fast`, each further flash would add to the doubt in `enable_off`.
    if timing.style == "fast" and not timing.enable_ends_light:
        return base
    flicker = hz * _MOST_VISITS >= _SMOOTH_HZ and _estimate(timing, base.cut, base.visits)[1]
    if not flicker:
        return base
    most_cost = _WORTHWHILE * _Draft(base.cut, 0, base.refresh_hz, base.duty, 0, flicker).cost
    every = islice(_drafts(base, hz, exact_hz, duty, _SMOOTH_HZ), _MOST_DRAFTS)
    # The finest cuts may all be inaccurate, so each gets only a few tries.
    tries = Counter[int]()
    drafts = []
    for draft in sorted(every, key=lambda draft: draft.cost):
        tries[draft.cut.shared] += 1
        if draft.cost < most_cost and tries[draft.cut.shared] <= _MOST_TRIED:
            drafts.append(draft)
    for found in _accurate(timing, drafts, hz, exact_hz, duty):
        if not is_good or _ripple_ns(found) <= max(_ripple_ns(base), _GOOD_RIPPLE_NS):
            return found
    return base


def _asked_for(
    base: Schedule, least_hz: float, exact_hz: float, threshold: float, visual_hz: float
) -> Iterator[Schedule]:
    """The usual schedule, and then those that give up ever more light and speed for the keys."""
    yield _smoothest(base, least_hz, exact_hz)
    hz = exact_hz or max(least_hz, _SLOWER * min(base.refresh_hz, _FAIR_REFRESH_HZ))
    visit_hz = max(visual_hz, _SMOOTH_HZ if threshold else 0)
    every = _drafts(base, hz, exact_hz, _POOR_DUTY, visit_hz, threshold or math.inf)
    # Slower ones gain little light, and their dim levels flicker more.
    drafts = sorted(islice(every, _MOST_TRIED), key=lambda d: -d.duty * d.refresh_hz**0.25)
    yield from _accurate(base.timing, drafts, least_hz, exact_hz, 0)


def _accurate(
    timing: Timing, drafts: list[_Draft], least_hz: float, exact_hz: float, duty: float
) -> Iterator[Schedule]:
    for cut, unit_ns, *_ in drafts:
        tries = (
            (cut._replace(ruled=ruled), unit_ns * share)
            for ruled in range(cut.ruled, 0, -1)
            for share in (1, 1 - _FINE_STEP, 1 - 2 * _FINE_STEP)
            if unit_ns * share >= _least_unit_ns(timing)
        )
        found = _search(timing, tries, 0 if exact_hz else least_hz, exact_hz, duty)
        if found and found.error <= _ERROR_BUDGET and found.duty >= duty:
            yield found


def _drafts(
    base: Schedule,
    least_hz: float,
    exact_hz: float,
    duty: float,
    visit_hz: float,
    threshold: float = 0,
) -> Iterator[_Draft]:
    """For each rate, enough visits to reach `visit_hz`, with ever more planes in each of them.

    With a `threshold`, only the first of those that meets it.
    """
    timing, planes, most_hz = base.timing, Cut(*base.cut[:2]), exact_hz or base.refresh_hz
    if timing.style == "plain":
        return
    for visits in range(math.ceil(visit_hz / most_hz), _MOST_VISITS + 1):
        hz = max(visit_hz / visits, least_hz)
        most_free = min(MOST_RULED_PLANES, _FREE_PIECES // visits)
        while hz <= most_hz and hz * (visits - 1) < visit_hz:
            # A plane costs no time if its pieces fill a shift, and flickers if it is too bright.
            top_ns = duty * 1e9 / (2 * hz * visits * timing.rows)
            free = sum(fills_a_shift(timing, top_ns / (1 << n)) for n in range(most_free))
            fewest = min(max(free, math.ceil(1 - math.log2(min(threshold or 1, 1)))), planes.whole)
            for finest in (1, 0.7) if timing.rows > 1 else (1,):
                for shared in range(fewest, planes.whole + 1):
                    cut = planes._replace(visits=visits, shared=shared, finest=finest)
                    if not (draft := _fitted(timing, cut, hz, duty)):
                        break
                    if not threshold:
                        yield draft
                    elif draft.threshold <= threshold:
                        yield draft
                        break
            hz *= _RATE_STEP ** (3 if threshold else 1)


def _fitted(timing: Timing, cut: Cut, refresh_hz: float, least_duty: float) -> _Draft | None:
    """A draft of this cut, with the longest unit that reaches the rate."""
    unit_ns = full_ns = 1e9 / (refresh_hz * timing.rows * cut.lit_ns(1))
    slots = cut.visits * cut.shared + cut.whole - cut.shared
    if slots * timing.shift_cycles > _turn_cycles(timing, refresh_hz):
        return None
    top_ns = unit_ns * (1 << cut.whole - 1) / cut.visits
    steps = (1 if fills_a_shift(timing, top_ns / (1 << n)) else 3 for n in range(cut.shared))
    if sum(steps) * cut.visits + 2 * cut.whole > timing.most_steps:
        return None
    # Slices that merge gain an edge, which must be a small part of them.
    edge_ns = abs(timing.delays.latch_on_ns - timing.delays.latch_off_ns) * (not timing.pulses_only)
    while unit_ns >= max(least_duty * full_ns, _least_unit_ns(timing)):
        cut = cut._replace(ruled=_most_ruled(timing, cut, unit_ns, edge_ns / _FINE_STEP))
        visits = place(timing, cut, unit_ns, evenly=False)
        if (hz := _refresh_hz_of(timing, visits)) >= refresh_hz:
            may_fit = cut.ruled > 1 or _can_play(timing, visits)
            if not (may_fit and _bears_doubt(timing, cut, unit_ns, visits)):
                return None
            estimate = _estimate(timing, cut, place(timing, cut, unit_ns))
            return _Draft(cut, unit_ns, hz, _duty_of(timing, cut, unit_ns, hz), *estimate)
        unit_ns -= full_ns * (refresh_hz / hz - 1 + _FINE_STEP / 2)
    return None


def _ripple_ns(schedule: Schedule) -> float:
    return float(Load(schedule, np.ones(len(schedule.light.bits), np.intp)).ripples_ns().max())


def _bears_doubt(timing: Timing, cut: Cut, unit_ns: float, visits: Visits) -> bool:
    """Whether the pieces can be made, and add little to the steps back if their edges are off."""
    shown = [slot.plane for visit in visits for slot in visit]
    pieces = np.array([shown.count(plane) for plane in reversed(range(cut.whole))])
    lights_ns = unit_ns * 2.0 ** np.arange(cut.whole)
    # Each plane, alone, follows the level that has all those below it.
    counts = np.stack([pieces, np.ones_like(pieces)])
    more = counts.cumsum(axis=1) - 2 * counts + bool(cut.dithered)
    falls_ns = more * _EDGE_DOUBT * timing.shortest_flash_ns - unit_ns / (1 << cut.dithered)
    cut_up, uncut = falls_ns / lights_ns
    can_be_made = (lights_ns / pieces).min() >= _least_unit_ns(timing)
    return bool(can_be_made and (cut_up <= uncut.clip(min=_DOUBTFUL_STEP_BACK)).all())


def _estimate(timing: Timing, cut: Cut, visits: Visits) -> tuple[float, float]:
    """From a sample: the brightest level that flickers, and the most flicker in absolute light."""
    codes = np.unique(np.geomspace(1, (1 << cut.whole) - 1, _SAMPLED_LEVELS).round().astype(int))
    svm = as_one_row_sees_it(visits, timing, cut)[2].svm((codes << cut.dithered).astype(np.uint16))
    shares = codes / codes[-1] * (svm > SAFE_SVM)
    return shares.max(), (shares * svm).max() / SAFE_SVM


def _search(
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
        has_one = best is not None and best.error <= _ERROR_BUDGET
        is_hopeless = has_one and unit_ns < least_ns.get(cut, 0)
        if is_hopeless or not _may_reach(timing, cut, unit_ns, exact_hz or least_hz):
            continue
        visits = place(timing, cut, unit_ns)
        if exact_hz:
            spare = _turn_cycles(timing, exact_hz) - sum(map(cycles, visits))
            if not (first := _padded(visits[0], spare, timing)):
                continue
            visits[0] = first
        refresh_hz = _refresh_hz_of(timing, visits)
        is_bright = _duty_of(timing, cut, unit_ns, refresh_hz) >= least_duty
        if (has_one and not is_bright) or refresh_hz < least_hz or not _can_play(timing, visits):
            continue
        schedule = judge(visits, timing, cut)
        # The edges' error stays the same, so its share falls only as the unit grows.
        least_ns[cut] = unit_ns * schedule.nonlinearity / _HOPELESS_ERROR
        is_good = is_bright and schedule.error <= _ERROR_BUDGET
        if (is_good or not best or (not has_one and schedule.error < best.error)) and schedule.fits:
            best = schedule
            if is_good:
                break
    return best


@functools.lru_cache(maxsize=128)
def fastest(timing: Timing, planes: Cut, least_hz: float) -> Schedule | None:
    """The fastest schedule of these planes, from the shortest unit that gives enough duty."""
    good_hz = _FAIR_REFRESH_HZ if timing.rows > 1 else _GOOD_REFRESH_HZ
    first_ns = least_duty = 0.0
    for step in count():
        unit_ns = exact_unit_ns(timing, timing.shortest_flash_ns * _UNIT_STEP**step)
        if timing.style == "plain" and timing.rows == 1:
            first_ns = unit_ns
            break
        if not _may_reach(timing, planes, unit_ns, least_hz) and not first_ns:
            break
        fair_duty_hz = _FAIR_DUTY / _duty_of(timing, planes, unit_ns, 1)
        if not _may_reach(timing, planes, unit_ns, fair_duty_hz):
            continue
        finest = _quick_cuts(timing, planes, unit_ns)[0]
        refresh_hz = _refresh_hz_of(timing, place(timing, finest, unit_ns, evenly=False))
        duty = _duty_of(timing, planes, unit_ns, refresh_hz)
        if first_ns and refresh_hz < max(good_hz, least_hz):
            break
        if duty >= _FAIR_DUTY and refresh_hz >= least_hz:
            first_ns, least_duty = unit_ns, _GOOD_DUTY if duty >= _GOOD_DUTY else duty * _DUTY_KEPT
        if duty >= _GOOD_DUTY or refresh_hz < least_hz / 2:
            break
    if not first_ns:
        return None
    tries = sorted(
        (rank * _COST_OF_CUT + abs(nudge - 1), rank, cut, first_ns * nudge)
        for rank, cut in enumerate(_quick_cuts(timing, planes, first_ns))
        for nudge in _NUDGES
    )
    return _search(timing, (one[2:] for one in tries), least_hz, 0, least_duty * (timing.rows == 1))


def _at_exact_rate(timing: Timing, planes: Cut, refresh_hz: float) -> Schedule | None:
    """The brightest schedule that has exactly this rate."""
    full_ns = _turn_cycles(timing, refresh_hz) * timing.cycle_ns / planes.lit_ns(1)
    tries = sorted(
        (rank * _COST_OF_CUT - share, cut, full_ns * share)
        for share in _SHARES
        if full_ns * share >= _least_unit_ns(timing)
        for rank, cut in enumerate(_quick_cuts(timing, planes, full_ns * share))
    )
    return _search(timing, (one[1:] for one in tries), exact_hz=refresh_hz)


def _quick_cuts(timing: Timing, planes: Cut, unit_ns: float) -> list[Cut]:
    """The cuts that cost next to no time, from the finest down."""
    if timing.rows == 1:
        most = _most_ruled(timing, planes._replace(shared=planes.whole), unit_ns, 0)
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


def _most_ruled(timing: Timing, cut: Cut, unit_ns: float, least_ns: float) -> int:
    """The most planes that a visit can cut into slices."""
    if timing.rows > 1 or timing.style == "plain":
        return 1
    most = min(cut.shared, MOST_RULED_PLANES, (_MOST_SLICES // cut.visits).bit_length() - 1)
    top_ns = unit_ns * (1 << cut.whole - 1) / cut.visits
    slices_ns = (top_ns / (1 << plane) for plane in range(most))
    return max(1, sum(ns >= least_ns and fills_a_shift(timing, ns) for ns in slices_ns))


def _can_play(timing: Timing, visits: Visits) -> bool:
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


def _turn_cycles(timing: Timing, refresh_hz: float) -> int:
    """The cycles that one row has in a refresh cycle."""
    return round((1e9 / (refresh_hz * timing.cycle_ns) - setup_cycles(timing)) / timing.rows)


def _least_unit_ns(timing: Timing) -> float:
    return exact_unit_ns(timing, timing.shortest_flash_ns) * _NUDGES[0]


def _duty_of(timing: Timing, cut: Cut, unit_ns: float, refresh_hz: float) -> float:
    return cut.lit_ns(unit_ns) * timing.rows * refresh_hz / 1e9


def _refresh_hz_of(timing: Timing, visits: Visits) -> float:
    turn = sum(map(cycles, visits))
    return 1e9 / ((turn * timing.rows + setup_cycles(timing)) * timing.cycle_ns)


def _padded(slots: list[Slot], spare: int, timing: Timing) -> list[Slot] | None:
    """The slots with `spare` more cycles of darkness, or None if those are too few to make."""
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

"""Choose a chain's schedule: its bits, and the speed and light to give up for less flicker."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ledloom_gateware.protocol import DITHER_PLANES, MOST_RULED_PLANES, ROUND_PLANES

from .judge import SAFE_SVM, Load, Schedule, as_one_row_sees_it
from .light import VISIBLE_HZ
from .placer import Cut, Visits, place
from .search import (
    ERROR_BUDGET,
    FAIR_REFRESH_HZ,
    FINE_STEP,
    GOOD_DUTY,
    GOOD_REFRESH_HZ,
    can_play,
    duty_of,
    fastest,
    lasting,
    least_unit_ns,
    most_ruled,
    refresh_hz_of,
    search,
    turn_cycles,
)
from .slots import fills_a_shift
from .timing import Timing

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


class Draft(NamedTuple):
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
            base = lasting(timing, planes, refresh_hz)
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
    """Whatever it flickers, with as many bits as `min_refresh_hz` leaves time for."""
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
    """It keeps the duty, the rate and the supply's ripple good, if all of them can be had."""
    timing, is_scanned = base.timing, base.rows > 1
    duty = min(base.duty, _GOOD_SCANNED_DUTY if is_scanned else GOOD_DUTY)
    is_good = duty == GOOD_DUTY and not is_scanned
    hz: float = GOOD_REFRESH_HZ if is_good else FAIR_REFRESH_HZ
    if base.refresh_hz < hz:
        hz = base.refresh_hz * (1 if is_scanned else _SLOWER)
    hz = exact_hz or max(hz, least_hz, base.refresh_hz * _LEAST_RATE_KEPT)
    # With `fast`, each further flash would add to the doubt in `enable_off`.
    if timing.style == "fast" and not timing.enable_ends_light:
        return base
    flicker = hz * _MOST_VISITS >= _SMOOTH_HZ and _estimate(timing, base.cut, base.visits)[1]
    if not flicker:
        return base
    most_cost = _WORTHWHILE * Draft(base.cut, 0, base.refresh_hz, base.duty, 0, flicker).cost
    every = itertools.islice(_drafts(base, hz, exact_hz, duty, _SMOOTH_HZ), _MOST_DRAFTS)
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
    hz = exact_hz or max(least_hz, _SLOWER * min(base.refresh_hz, FAIR_REFRESH_HZ))
    visit_hz = max(visual_hz, _SMOOTH_HZ if threshold else 0)
    every = _drafts(base, hz, exact_hz, _POOR_DUTY, visit_hz, threshold or math.inf)
    # Slower ones gain little light, and their dim levels flicker more.
    drafts = sorted(
        itertools.islice(every, _MOST_TRIED), key=lambda d: -d.duty * d.refresh_hz**0.25
    )
    yield from _accurate(base.timing, drafts, least_hz, exact_hz, 0)


def _accurate(
    timing: Timing, drafts: list[Draft], least_hz: float, exact_hz: float, duty: float
) -> Iterator[Schedule]:
    for cut, unit_ns, *_ in drafts:
        tries = (
            (cut._replace(ruled=ruled), unit_ns * share)
            for ruled in range(cut.ruled, 0, -1)
            for share in (1, 1 - FINE_STEP, 1 - 2 * FINE_STEP)
            if unit_ns * share >= least_unit_ns(timing)
        )
        found = search(timing, tries, 0 if exact_hz else least_hz, exact_hz, duty)
        if found and found.error <= ERROR_BUDGET and found.duty >= duty:
            yield found


def _drafts(
    base: Schedule,
    least_hz: float,
    exact_hz: float,
    duty: float,
    visit_hz: float,
    threshold: float = 0,
) -> Iterator[Draft]:
    """For each rate, enough visits to reach `visit_hz`, with ever more planes in each of them.

    With a `threshold`, only the first of those that meets it.
    """
    timing, planes, most_hz = base.timing, Cut(*base.cut[:2]), exact_hz or base.refresh_hz
    if timing.style == "plain":
        return
    for visits in range(math.ceil(visit_hz / most_hz), _MOST_VISITS + 1):
        hz, most_free = (
            max(visit_hz / visits, least_hz),
            min(MOST_RULED_PLANES, _FREE_PIECES // visits),
        )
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


def _fitted(timing: Timing, cut: Cut, refresh_hz: float, least_duty: float) -> Draft | None:
    """With the longest unit that reaches the rate."""
    unit_ns = full_ns = 1e9 / (refresh_hz * timing.rows * cut.lit_ns(1))
    slots = cut.visits * cut.shared + cut.whole - cut.shared
    if slots * timing.shift_cycles > turn_cycles(timing, refresh_hz):
        return None
    top_ns = unit_ns * (1 << cut.whole - 1) / cut.visits
    steps = (1 if fills_a_shift(timing, top_ns / (1 << n)) else 3 for n in range(cut.shared))
    if sum(steps) * cut.visits + 2 * cut.whole > timing.most_steps:
        return None
    # Slices that merge gain an edge, which must be a small part of them.
    edge_ns = abs(timing.delays.latch_on_ns - timing.delays.latch_off_ns) * (not timing.pulses_only)
    while unit_ns >= max(least_duty * full_ns, least_unit_ns(timing)):
        cut = cut._replace(ruled=most_ruled(timing, cut, unit_ns, edge_ns / FINE_STEP))
        visits = place(timing, cut, unit_ns, evenly=False)
        if (hz := refresh_hz_of(timing, visits)) >= refresh_hz:
            may_fit = cut.ruled > 1 or can_play(timing, visits)
            if not (may_fit and _bears_doubt(timing, cut, unit_ns, visits)):
                return None
            estimate = _estimate(timing, cut, place(timing, cut, unit_ns))
            return Draft(cut, unit_ns, hz, duty_of(timing, cut, unit_ns, hz), *estimate)
        unit_ns -= full_ns * (refresh_hz / hz - 1 + FINE_STEP / 2)
    return None


def _ripple_ns(schedule: Schedule) -> float:
    return float(
        Load(schedule, schedule.timing, np.ones(len(schedule.light.bits), np.intp))
        .ripples_ns()
        .max()
    )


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
    can_be_made = (lights_ns / pieces).min() >= least_unit_ns(timing)
    return bool(can_be_made and (cut_up <= uncut.clip(min=_DOUBTFUL_STEP_BACK)).all())


def _estimate(timing: Timing, cut: Cut, visits: Visits) -> tuple[float, float]:
    """From a sample: the brightest level that flickers, and the most flicker in absolute light."""
    codes = np.unique(np.geomspace(1, (1 << cut.whole) - 1, _SAMPLED_LEVELS).round().astype(int))
    svm = as_one_row_sees_it(visits, timing, cut)[2].svm((codes << cut.dithered).astype(np.uint16))
    shares = codes / codes[-1] * (svm > SAFE_SVM)
    return shares.max(), (shares * svm).max() / SAFE_SVM

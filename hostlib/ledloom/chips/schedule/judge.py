"""A refresh cycle, the light that it gives to each level, and the current that it draws."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .light import FLICKER_FREE_SVM, CycleLight, Flicker, Floats, product
from .placer import Cut, Visits, cycles
from .slots import BRIGHT_PLANES, ZEROS, Slot, Span, setup_cycles, setup_steps, steps_for
from .timing import Timing

_TIE_NS = 1.0
_DISTINCT_LEVELS = 512
_LARGEST_STEP_BACK = 0.003
# The model leaves out the edges that merging pulses save, so it keeps a little below the limit.
SAFE_SVM = 0.99 * FLICKER_FREE_SVM

_GREYS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Schedule:
    """One refresh cycle, which on a scanned chain is the whole pattern."""

    slots: tuple[Slot, ...]  # as one row sees them
    light: CycleLight
    timing: Timing
    visits: Visits  # to each row
    cut: Cut
    codes: NDArray[np.uint16]  # the planes to light for each level
    # Each level's light in an average refresh cycle. Staggered channels lie between the two.
    least_light_ns: Floats
    light_ns: Floats
    nonlinearity: float  # the worst, as a fraction of what the docs allow
    has_ties: bool  # between levels that should differ

    @property
    def whole(self) -> int:
        return self.cut.whole

    @property
    def bits(self) -> int:
        """The planes in a frame."""
        return self.cut.whole + self.cut.dithered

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
        return self.refresh_hz / (1 << self.cut.dithered)

    @property
    def visual_refresh_hz(self) -> float:
        """How often each row is visited."""
        return self.refresh_hz * len(self.visits)

    @property
    def duty(self) -> float:
        """The light at full level, as a share of the row's turn."""
        return float(self.light_ns[-1] * self.rows / self.round_ns)

    @property
    def last_place(self) -> int:
        """The end of the ruler, or 0 if no plane is staggered."""
        return self.light.last_place

    @property
    def longest_dark_ns(self) -> float:
        """Of the levels above 1/8."""
        bright = range(max(self.bits - BRIGHT_PLANES, 0), self.bits)
        return max(self.light.longest_dark_ns(1 << bit) for bit in bright)

    @functools.cached_property
    def flicker(self) -> Flicker:
        return as_one_row_sees_it(self.visits, self.timing, self.cut)[2]

    @functools.cached_property
    def flicker_free_from(self) -> float | None:
        """The share of full light from which every level is free of flicker, if full light is."""
        svm = self.flicker.svm(self.codes[:0:-1], until=SAFE_SVM)
        free = int(np.append(svm > SAFE_SVM, True).argmax())
        return (self.codes.size - free) / (self.codes.size - 1) if free else None

    def spread(self, depth: int) -> Self:
        """The same light for `depth` bits of level. Only level 0 is dark."""
        nearest = np.rint(np.linspace(0, self.codes.size - 1, 1 << depth)).astype(np.intp)
        nearest[1:] = nearest[1:].clip(min=1)
        return replace(
            self,
            codes=self.codes[nearest],
            least_light_ns=self.least_light_ns[nearest],
            light_ns=self.light_ns[nearest],
        )


def as_one_row_sees_it(
    visits: Visits, timing: Timing, cut: Cut
) -> tuple[list[Slot], CycleLight, Flicker]:
    """The whole refresh cycle, in which the other rows' visits are darkness."""
    slots, row_cycles = list[Slot](), list[int]()
    for visit in visits:
        others = Span((timing.rows - 1) * cycles(visit), False)
        slots += [*visit, Slot(ZEROS, (others,))] if others.cycles else visit
        row_cycles += [cycles(visit)] * (len(slots) - len(row_cycles))
    if timing.setup_clocks:
        slots.append(Slot(ZEROS, (Span(setup_cycles(timing), False),)))
        row_cycles.append(0)
    light = CycleLight(slots, timing, cut.whole, cut.dithered)
    return slots, light, Flicker(light, np.array(row_cycles) * timing.cycle_ns, timing.rows)


def judge(visits: Visits, timing: Timing, cut: Cut) -> Schedule:
    slots, light = as_one_row_sees_it(visits, timing, cut)[:2]
    least, mean, most = light.of_codes()
    # Slices that merge lose no edge, so a lower code can outshine a higher one. Go by the light.
    codes = np.argsort(mean, kind="stable")
    levels, rounds = np.arange(codes.size), 1 << cut.dithered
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
        cut=cut,
        codes=codes.astype(np.uint16),
        least_light_ns=least,
        light_ns=most,
        nonlinearity=float(error),
        has_ties=bool((rises_ns[:distinct] * rounds < _TIE_NS).any()),
    )


class Load:
    """Current counts in shares of all outputs being on, and charge in nanoseconds of that.

    A grey is a code of the whole planes. The dither's one short flash is left out.
    """

    def __init__(self, schedule: Schedule, timing: Timing, group_sizes: NDArray[np.intp]) -> None:
        slots = [slot for visit in schedule.visits for slot in visit * schedule.rows]
        light = CycleLight(slots, timing, schedule.whole, 0)
        starts_ns, ends_ns = light.stretches()
        self._bits = np.arange(schedule.whole)
        self.top = (1 << self._bits.size) - 1
        self.round_ns = light.round_ns

        places = np.bincount(
            np.arange(group_sizes.size) % len(light.bits), group_sizes, len(light.bits)
        )
        shares = np.einsum(
            "p,bps->bs", places / places.sum(), light.bits == self._bits[:, None, None]
        )
        totals_ns = np.cumsum(shares * (ends_ns - starts_ns), axis=1)
        self._times_ns = np.column_stack([starts_ns, ends_ns]).ravel()
        self._totals_ns = np.pad(totals_ns.repeat(2, axis=1)[:, :-1], ((0, 0), (1, 0)))

    def current(self, grey: int, edges_ns: Floats) -> Floats:
        """The mean between each of the times and the next."""
        (totals_ns,) = self._of_greys(np.array([grey]), self._until(edges_ns))
        current: Floats = np.diff(totals_ns[0]) / np.diff(edges_ns)
        return current

    def peaks(self, greys: NDArray[np.intp], window_ns: float) -> Floats:
        """For each grey, the current in its worst window."""
        starts_ns = np.concatenate([self._times_ns, self._times_ns - window_ns])
        charges_ns = self._until(starts_ns + window_ns) - self._until(starts_ns)
        some = self._of_greys(greys, charges_ns / window_ns)
        return np.concatenate([currents.max(axis=1) for currents in some])

    def means(self, greys: NDArray[np.intp]) -> Floats:
        return np.vstack([*self._of_greys(greys, self._totals_ns[:, -1:] / self.round_ns)])[:, 0]

    def ripples_ns(self) -> Floats:
        """For every grey, the charge that capacitors must hold beside a supply of the mean."""
        lead_ns = self._totals_ns - np.outer(self._totals_ns[:, -1], self._times_ns / self.round_ns)
        some = self._of_greys(np.arange(self.top + 1), lead_ns)
        return np.concatenate([np.ptp(charges_ns, axis=1) for charges_ns in some])

    def _until(self, times_ns: Floats) -> Floats:
        """Each plane's charge up to each of the times, which may lie in other refresh cycles."""
        turns, within_ns = np.divmod(times_ns - self._times_ns[0], self.round_ns)
        within_ns += self._times_ns[0]
        return np.array(
            [turns * row[-1] + np.interp(within_ns, self._times_ns, row) for row in self._totals_ns]
        )

    def _of_greys(self, greys: NDArray[np.intp], by_plane: Floats) -> Iterator[Floats]:
        for first in range(0, len(greys), _GREYS_AT_ONCE):
            yield product(
                (greys[first : first + _GREYS_AT_ONCE, None] >> self._bits & 1) * 1.0, by_plane
            )

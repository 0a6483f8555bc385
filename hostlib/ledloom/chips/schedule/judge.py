"""What a refresh cycle gives: the light of each level, its flicker, and the supply's current."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .placer import Cut, Visits, cycles
from .slots import BRIGHT_PLANES, DITHER, ZEROS, Slot, Span, setup_cycles, setup_steps, steps_for
from .timing import Timing

Floats = NDArray[np.float64]
Codes = NDArray[np.uint16]

# The stroboscopic visibility measure, SVM, of CIE TN 006:2016 counts frequencies up to this.
VISIBLE_HZ = 2000
FLICKER_FREE_SVM = 0.4
_SVM_EXPONENT = 3.7
# The model leaves out the edges that merging pulses save, so it keeps a little below the limit.
SAFE_SVM = 0.99 * FLICKER_FREE_SVM

_TIE_NS = 1.0
_DISTINCT_LEVELS = 512
_LARGEST_STEP_BACK = 0.003
_VALUES_AT_ONCE = 1 << 18
_GREYS_AT_ONCE = 128


class CycleLight:
    """A slot gives its plane some light, less the turn-on delay if the slot before was dark.

    Group g of a lane's channels is g places ahead in the staggered slots. So there is a row of
    `bits` for each place, which says which bit of a whole code each slot shows. The dither counts
    as the bit above the code's highest, and zeros as the bit above that.
    """

    def __init__(self, slots: Sequence[Slot], timing: Timing, whole: int, dithered: int) -> None:
        delays = timing.delays
        self.whole, self.dithered = whole, dithered
        special = {DITHER: self.whole, ZEROS: self.whole + 1}
        shown = np.array([special.get(slot.plane, self.whole - 1 - slot.plane) for slot in slots])
        ruled = np.flatnonzero([slot.staggered and slot.plane != DITHER for slot in slots])
        planes = {slots[index].plane for index in ruled.tolist()}
        self.last_place = sum(1 << plane for plane in planes)
        places = np.arange(self.last_place >> min(planes) if planes else 1)
        self.bits = np.tile(shown, (places.size, 1))
        ahead = places[:, None] + np.arange(ruled.size)
        self.bits[:, ruled] = shown[ruled].take(ahead, mode="wrap")

        latches_ns = np.cumsum([0] + [slot.cycles for slot in slots]) * timing.cycle_ns
        self.round_ns = float(latches_ns[-1])
        self._on_ns, self._off_ns = _enabled_windows(slots, timing)
        self._bounds_ns = latches_ns + delays.latch_off_ns
        enabled_ns = self._enabled_until(self._bounds_ns)
        self._lit_ns = np.diff(enabled_ns)
        self._loss_ns = (self._enabled_until(latches_ns + delays.latch_on_ns) - enabled_ns)[:-1]
        self.alone_ns = self._lit_ns - self._loss_ns  # of each slot, after a dark one

    def of_codes(self) -> tuple[Floats, Floats, Floats]:
        """The least, the mean and the most light of every code, over all the places."""
        places, size = np.arange(len(self.bits))[:, None], self.whole + 2
        alone, together = np.zeros((places.size, size)), np.zeros((places.size, size, size))
        np.add.at(alone, (places, self.bits), self.alone_ns)
        np.add.at(together, (places, self.bits, np.roll(self.bits, 1, axis=1)), self._loss_ns)
        # Each further bit doubles the table: it adds its light, and what it saves beside others.
        light = np.zeros((places.size, 1))
        for bit in range(self.whole + bool(self.dithered)):
            gain = alone[:, bit, None] + together[:, bit, bit, None]
            for other in range(bit):
                saved = together[:, bit, other, None] + together[:, other, bit, None]
                gain = np.concatenate([gain, gain + saved], axis=1)
            light = np.concatenate([light, light + gain], axis=1)
        least, mean, most = (self._dither(of(light, axis=0)) for of in (np.min, np.mean, np.max))
        return least, mean, most

    def stretches(self) -> tuple[Floats, Floats]:
        """When each slot's light would start and end. Both are equal in a slot that has none."""
        window = np.searchsorted(self._off_ns, self._bounds_ns[:-1], "right")
        window = window.clip(max=self._on_ns.size - 1)
        starts = self._on_ns[window].clip(self._bounds_ns[:-1], self._bounds_ns[1:])
        return starts, starts + self._lit_ns

    def longest_dark_ns(self, code: int) -> float:
        """The longest dark gap of a code with some light in every refresh cycle."""
        starts, ends = self.stretches()
        gaps = (
            np.append(starts[lit][1:], starts[lit][0] + self.round_ns) - ends[lit]
            for lit in (code >> self.dithered >> self.bits) % 2 == 1
        )
        return max(0.0, *(float(some.max()) for some in gaps))

    def _dither(self, light: Floats) -> Floats:
        """The mean over the dither's refresh cycles, from the light without and with its flash."""
        if not self.dithered:
            return light
        without, lit = light.reshape(2, -1)
        share = np.arange(1 << self.dithered) / (1 << self.dithered)
        return (without[:, None] + np.outer(lit - without, share)).ravel()

    def _enabled_until(self, times_ns: Floats) -> Floats:
        edges_ns = np.column_stack([self._on_ns, self._off_ns]).ravel()
        totals_ns = np.append(0, np.cumsum(self._off_ns - self._on_ns).repeat(2)[:-1])
        return np.asarray(np.interp(times_ns, edges_ns, totals_ns))


def _enabled_windows(slots: Sequence[Slot], timing: Timing) -> tuple[Floats, Floats]:
    """When the outputs come on and go off, from the round before to the round after."""
    spans = [span for slot in slots for span in slot.spans] * 3
    edges_ns = np.cumsum([0] + [span.cycles for span in spans]) * timing.cycle_ns
    edges_ns -= edges_ns[-1] / 3
    changes = np.diff([0, *(span.enabled for span in spans), 0])
    on_ns = edges_ns[changes > 0] + timing.delays.enable_on_ns
    off_ns = edges_ns[changes < 0] + timing.delays.enable_off_ns
    return on_ns, np.minimum(off_ns, np.append(on_ns[1:], np.inf))


class CycleFlicker:
    """How each code flickers. `row_ns` is how much later each slot comes for each further row."""

    def __init__(self, light: CycleLight, row_ns: Floats, rows: int) -> None:
        starts_ns, ends_ns = light.stretches()
        lit, leds = ends_ns > starts_ns, np.arange(max(rows, len(light.bits)))
        self._light, self._widths_ns = light, light.alone_ns[lit]
        self._starts_ns = (ends_ns - light.alone_ns + np.outer(leds % rows, row_ns))[:, lit]
        # By LED, whole plane or dither, and slot.
        shown = light.bits[leds % len(light.bits)][:, None, lit]
        self._shows = (shown == np.arange(light.whole + 1)[:, None]).astype(float)
        self._planes_ns = self._shows[0] @ self._widths_ns
        # By a code's dithered bits, and refresh cycle: whether it has the dither's flash.
        self._rounds = 1 << light.dithered
        turns = np.arange(self._rounds)
        weights = np.append(0, self._rounds // 2 // (turns & -turns)[1:])
        self._flashes = turns[:, None] & weights > 0

    def svm(self, codes: Codes, until: float = np.inf) -> Floats:
        """The SVM of each code. It stops soon after the first one that is above `until`."""
        hertz, spectra, slow_hertz, slow = self._spectra()
        spectra = (spectra / _just_visible(hertz)).reshape(len(spectra), -1)
        parts = np.array([spectra.real, spectra.imag], np.float32)
        slow = ((slow / _just_visible(slow_hertz)) ** _SVM_EXPONENT).sum(axis=1)
        found = []
        for some in np.array_split(codes, codes.size * spectra.shape[1] // _VALUES_AT_ONCE + 1):
            shares = self._shares(some)
            powers = np.square(_product(shares, parts)).sum(axis=0) ** (_SVM_EXPONENT / 2)
            sums = powers.reshape(some.size, len(self._shows), hertz.size).sum(axis=2).max(axis=1)
            norms = (sums + slow[some % self._rounds]) ** (1 / _SVM_EXPONENT)
            found.append(norms / (shares @ self._planes_ns))
            if (found[-1] > until).any():
                break
        return np.concatenate(found)

    def is_low_risk(self, codes: Codes) -> NDArray[np.bool_]:
        """Whether the modulation at each frequency is below the low-risk line of IEEE 1789."""
        hertz, spectra, slow_hertz, slow = self._spectra()
        hertz, shares = np.append(hertz, slow_hertz), self._shares(codes)
        fast = [np.abs(np.tensordot(share, spectra, 1)).max(axis=0) for share in shares]
        depths = np.hstack([fast, slow[codes % self._rounds]]) / (shares @ self._planes_ns)[:, None]
        allowed = np.where(hertz < 90, 0.00025, 0.0008) * hertz
        return np.asarray(((depths <= allowed) | (hertz > 1250)).all(axis=1))

    def banding(self, codes: Codes, exposure_ns: float) -> Floats:
        """(most - least) / (most + least) of the light in an exposure, whenever it starts."""
        period_ns, worst = self._light.round_ns, np.zeros(codes.size)
        whole, flashes = self._shares(codes)[:, :-1], self._flashes[codes % self._rounds]
        turns_ns = np.arange(self._rounds) * period_ns
        for starts_ns, shows in zip(self._starts_ns, self._shows, strict=True):
            edges_ns = np.append(starts_ns, starts_ns + self._widths_ns)
            opens_ns = np.append(edges_ns, edges_ns - exposure_ns)[:, None]
            caught_ns = _caught_ns(opens_ns - starts_ns, exposure_ns, self._widths_ns, period_ns)
            steady_ns = whole @ (caught_ns @ shows[:-1].T).T
            after_ns = opens_ns - starts_ns @ shows[-1] - turns_ns
            flash_ns = _caught_ns(
                after_ns, exposure_ns, self._planes_ns[-1:], period_ns * self._rounds
            )
            each = (steady_ns + np.roll(flashes, n, 1) @ flash_ns.T for n in range(self._rounds))
            lows, highs = zip(*((ns.min(axis=1), ns.max(axis=1)) for ns in each), strict=True)
            least, most = np.min(lows, axis=0), np.max(highs, axis=0)
            worst = np.maximum(worst, (most - least) / (most + least))
        return worst

    def _spectra(self) -> tuple[Floats, NDArray[np.complex128], Floats, Floats]:
        """The harmonics of the refresh rate, and their amplitudes by plane and LED.

        Then the frequencies between, which only the dither has, and those by its bits of a code.
        """
        period_ns = self._light.round_ns * self._rounds
        orders = np.arange(1, int(VISIBLE_HZ * period_ns / 1e9 + 0.001) + 1)
        is_slow, hertz = orders % self._rounds > 0, orders * 1e9 / period_ns
        per_ns, widths_ns = hertz[~is_slow] / 1e9, self._widths_ns[:, None]
        pulses = np.exp(-2j * np.pi * (self._starts_ns[..., None] + widths_ns / 2) * per_ns)
        spectra = _product(self._shows, pulses * (2 * widths_ns * np.sinc(widths_ns * per_ns)))
        slow = np.abs(np.fft.ifft(self._flashes))[:, orders[is_slow] % self._rounds]
        slow *= 2 * self._planes_ns[-1]
        return hertz[~is_slow], spectra.swapaxes(0, 1), hertz[is_slow], slow

    def _shares(self, codes: Codes) -> NDArray[np.float32]:
        """In what share of the refresh cycles each code shows each plane."""
        bits = codes[:, None] >> self._light.dithered + np.arange(self._light.whole) & 1
        return np.column_stack([bits, codes % self._rounds / self._rounds]).astype(np.float32)


def _caught_ns(after_ns: Floats, exposure_ns: float, widths_ns: Floats, period_ns: float) -> Floats:
    """The light of repeating pulses in an exposure that opens `after_ns` after each starts."""
    turns, within_ns = np.divmod([after_ns, after_ns + exposure_ns], period_ns)
    return np.asarray(np.diff(turns * widths_ns + within_ns.clip(max=widths_ns), axis=0)[0])


def _just_visible(hertz: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-0.00518 * (hertz - 306.6))) + 20 * np.exp(-hertz / 10))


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
        """The longest dark gap of any level above 1/8."""
        bright = range(max(self.bits - BRIGHT_PLANES, 0), self.bits)
        return max(self.light.longest_dark_ns(1 << bit) for bit in bright)

    @functools.cached_property
    def flicker(self) -> CycleFlicker:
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
) -> tuple[list[Slot], CycleLight, CycleFlicker]:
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
    return slots, light, CycleFlicker(light, np.array(row_cycles) * timing.cycle_ns, timing.rows)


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
    """What a chain draws from its supply.

    Current counts in shares of all outputs being on, and charge in nanoseconds of that.
    A grey is a code of the whole planes. The dither's one short flash is left out.
    """

    def __init__(self, schedule: Schedule, group_sizes: NDArray[np.intp]) -> None:
        slots = [slot for visit in schedule.visits for slot in visit * schedule.rows]
        light = CycleLight(slots, schedule.timing, schedule.whole, 0)
        starts_ns, ends_ns = light.stretches()
        self._bits = np.arange(schedule.whole)
        self.top = (1 << self._bits.size) - 1
        self.round_ns = light.round_ns

        count = len(light.bits)
        places = np.bincount(np.arange(group_sizes.size) % count, group_sizes, count)
        shows = light.bits == self._bits[:, None, None]
        shares = np.einsum("p,bps->bs", places / places.sum(), shows)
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
            some = greys[first : first + _GREYS_AT_ONCE, None]
            yield _product((some >> self._bits & 1) * 1.0, by_plane)


def _product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """`left @ right` without BLAS, whose threads spin for longer than such products take."""
    return np.asarray(np.einsum("...ij,...jk->...ik", left, np.ascontiguousarray(right)))

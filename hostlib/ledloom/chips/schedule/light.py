"""The light that a refresh cycle gives to each code, and what eyes and cameras make of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .slots import DITHER, ZEROS, Slot
from .timing import Timing

Floats = NDArray[np.float64]

Codes = NDArray[np.uint16]

# The stroboscopic visibility measure, SVM, of CIE TN 006:2016 counts frequencies up to this.
VISIBLE_HZ = 2000
FLICKER_FREE_SVM = 0.4
_SVM_EXPONENT = 3.7
_VALUES_AT_ONCE = 1 << 18


def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """`left @ right` without BLAS, whose threads spin for longer than such products take."""
    return np.asarray(np.einsum("...ij,...jk->...ik", left, np.ascontiguousarray(right)))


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
        """For a code with some light in every refresh cycle."""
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


class Flicker:
    """`row_ns` is how much later each slot comes for each further row."""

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
        """It stops soon after the first code that is above `until`."""
        hertz, spectra, slow_hertz, slow = self._spectra()
        spectra = (spectra / _just_visible(hertz)).reshape(len(spectra), -1)
        parts = np.array([spectra.real, spectra.imag], np.float32)
        slow = ((slow / _just_visible(slow_hertz)) ** _SVM_EXPONENT).sum(axis=1)
        found = []
        for some in np.array_split(codes, codes.size * spectra.shape[1] // _VALUES_AT_ONCE + 1):
            shares = self._shares(some)
            powers = np.square(product(shares, parts)).sum(axis=0) ** (_SVM_EXPONENT / 2)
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
        spectra = product(self._shows, pulses * (2 * widths_ns * np.sinc(widths_ns * per_ns)))
        slow = np.abs(np.fft.ifft(self._flashes))[:, orders[is_slow] % self._rounds]
        slow *= 2 * self._planes_ns[-1]
        return hertz[~is_slow], spectra.swapaxes(0, 1), hertz[is_slow], slow

    def _shares(self, codes: Codes) -> NDArray[np.float32]:
        """In what share of the refresh cycles each code shows each plane."""
        bits = codes[:, None] >> self._light.dithered + np.arange(self._light.whole) & 1
        return np.column_stack([bits, codes % self._rounds / self._rounds]).astype(np.float32)


def _caught_ns(after_ns: Floats, exposure_ns: float, widths_ns: Floats, period_ns: float) -> Floats:
    """Of pulses that repeat, by an exposure that opens so long after each has started."""
    turns, within_ns = np.divmod([after_ns, after_ns + exposure_ns], period_ns)
    return np.asarray(np.diff(turns * widths_ns + within_ns.clip(max=widths_ns), axis=0)[0])


def _just_visible(hertz: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(-0.00518 * (hertz - 306.6))) + 20 * np.exp(-hertz / 10))

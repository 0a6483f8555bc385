"""What eyes and cameras make of a single LED, in the worst row or place of the stagger."""

import numpy as np
from numpy.typing import NDArray

from .light import CycleLight, Floats, product

Codes = NDArray[np.uint16]

# The stroboscopic visibility measure, SVM, of CIE TN 006:2016 counts frequencies up to this.
VISIBLE_HZ = 2000
FLICKER_FREE_SVM = 0.4
_SVM_EXPONENT = 3.7
_VALUES_AT_ONCE = 1 << 18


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

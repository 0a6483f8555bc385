"""What eyes and cameras make of the light of single LEDs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .trace import Floats

_LIMIT = 0.4
_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Pulses:
    """Light that repeats: `lit[span, channel]` from each start to its end, and else none."""

    starts_ns: Floats
    ends_ns: Floats
    lit: NDArray[np.bool_ | np.float64]
    period_ns: float

    def mean(self) -> Floats:
        total_ns = np.einsum("s,sc->c", self.ends_ns - self.starts_ns, self.lit)
        return np.asarray(total_ns / self.period_ns)

    def svm(self) -> Floats:
        """The stroboscopic visibility measure of CIE TN 006:2016. It is 0 for a dark channel."""
        harmonics = np.arange(1, int(2000e-9 * self.period_ns + 1e-3) + 1)
        total = np.zeros(self.lit.shape[1])
        for orders in np.array_split(harmonics, harmonics.size // _AT_ONCE + 1):
            hz = orders * 1e9 / self.period_ns
            visible = 1 / (1 + np.exp(0.00518 * (306.6 - hz))) + 20 * np.exp(-0.1 * hz)
            radians = 2 * np.pi * orders[:, None] / self.period_ns
            steps = np.exp(1j * radians * self.ends_ns) - np.exp(1j * radians * self.starts_ns)
            steps /= (np.pi * orders * visible)[:, None]
            parts = np.array([steps.real, steps.imag])
            # BLAS's threads would spin for longer than these products take.
            sums = (np.einsum("phs,sc->phc", parts, 1.0 * lit) for lit in self._some_channels())
            total += np.hstack([np.hypot(*each) ** 3.7 for each in sums]).sum(axis=0)
        return _share(total ** (1 / 3.7), self.mean())

    def banding(self, exposure_ns: float) -> Floats:
        """(most - least) / (most + least) of the light in an exposure, whenever it starts."""
        starts_ns = np.append(self.starts_ns, self.period_ns)
        widths_ns = np.append(self.ends_ns - self.starts_ns, 0)
        # The light that is caught turns only where the shutter opens or closes on an edge.
        edges_ns = np.concatenate([[0], self.starts_ns, self.ends_ns])
        opens_ns = np.append(edges_ns, edges_ns - exposure_ns)
        periods, within_ns = np.divmod([opens_ns, opens_ns + exposure_ns], self.period_ns)
        span = np.searchsorted(self.ends_ns, within_ns)
        part_ns = (within_ns - starts_ns[span]).clip(0, widths_ns[span])
        found = []
        for some in self._some_channels():
            lit = np.pad(some, ((0, 1), (0, 0)))
            before_ns = (lit * widths_ns[:, None]).cumsum(axis=0) - lit * widths_ns[:, None]
            until_ns = periods[..., None] * before_ns[-1] + before_ns[span]
            caught_ns = np.diff(until_ns + part_ns[..., None] * lit[span], axis=0)[0]
            least, most = caught_ns.min(axis=0), caught_ns.max(axis=0)
            found.append(_share(most - least, most + least))
        return np.concatenate(found)

    def _some_channels(self) -> list[NDArray[np.bool_ | np.float64]]:
        return np.array_split(self.lit, self.lit.shape[1] // _AT_ONCE + 1, axis=1)


@dataclass(frozen=True, eq=False)
class Flicker:
    """How a chain's steady picture flickers. Its brightest channel counts as full light.

    Members:
        visual_refresh_hz: how often each row is visited, or else the refresh rate.
        lit: each channel's share of the time.
        light: each channel's share of full light.
        svm: each channel's stroboscopic visibility measure.
        svm_at_full: that of the brightest channel.
        flicker_free_from: the share of full light from which every channel's SVM is 0.4 or less,
            or None if the brightest channel's is not.
    """

    _rows: Sequence[Pulses]
    visual_refresh_hz: float

    @cached_property
    def lit(self) -> Floats:
        return np.concatenate([row.mean() for row in self._rows])

    @cached_property
    def light(self) -> Floats:
        return _share(self.lit, self.lit.max(keepdims=True))

    @cached_property
    def svm(self) -> Floats:
        return np.concatenate([row.svm() for row in self._rows])

    @property
    def svm_at_full(self) -> float:
        return self._worst(self.svm, 1)

    @property
    def flicker_free_from(self) -> float | None:
        above = self.light[self.light > self.light[self.svm > _LIMIT].max(initial=0) * (1 + 1e-9)]
        return float(above.min()) if above.size else None

    def banding(self, exposure: float) -> Floats:
        """For each channel, the contrast of a rolling shutter's bands, at so many seconds."""
        return np.concatenate([row.banding(exposure * 1e9) for row in self._rows])

    def figures(self, exposure: float | None = None) -> dict[str, float | None]:
        """Its figures, under the names that `ledloom plan --json` has."""
        figures = {
            "flicker_free_from": self.flicker_free_from,
            "svm_at_full": self.svm_at_full,
            "visual_refresh_hz": self.visual_refresh_hz,
        }
        if exposure:
            banding = self.banding(exposure)
            figures |= {
                "exposure_s": exposure,
                "banding_at_full": self._worst(banding, 1),
                "banding_from_10_percent": self._worst(banding, 0.1),
                "banding_from_1_percent": self._worst(banding, 0.01),
            }
        return figures

    def _worst(self, values: Floats, least_light: float) -> float:
        return float(values[self.light >= least_light * (1 - 1e-9)].max(initial=0))


def _share(part: Floats, whole: Floats) -> Floats:
    return np.asarray(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0))

"""Transfer curves: how a sample, as a fraction of its range, stands for light."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..base.table import Value
from ..base.units import NUMBER

Light = NDArray[np.float64]
Samples = NDArray[np.uint8] | NDArray[np.uint16]


@dataclass(frozen=True)
class Curve:
    """A power law with an offset, and a straight toe below the `knee`."""

    name: str
    gamma: float
    offset: float = 0.0
    knee: float = 0.0
    toe_slope: float = 1.0

    def __call__(self, fraction: NDArray[np.floating]) -> Light:
        """Linear light, from 0 to 1."""
        power = ((fraction + self.offset) / (1 + self.offset)) ** self.gamma
        return np.where(fraction <= self.knee, fraction / self.toe_slope, power)

    def decode(self, samples: Samples) -> Light:
        """The light of 8-bit or 16-bit samples, by table."""
        return _table(self, 256**samples.itemsize).take(samples)

    def inverse(self, light: NDArray[np.floating]) -> Light:
        """The fraction that stands for `light`, which must be from 0 to 1."""
        toe = light * self.toe_slope
        power = light ** (1 / self.gamma) * (1 + self.offset) - self.offset
        return np.where(toe <= self.knee, toe, power)

    def encode(self, light: NDArray[np.floating]) -> NDArray[np.uint8]:
        """The nearest 8-bit samples. Light outside 0 to 1 is clipped."""
        return (self.inverse(light.clip(0, 1)) * 255).round().astype(np.uint8)


LINEAR = Curve("linear", gamma=1.0)
# IEC 61966-2-1.
SRGB = Curve("srgb", gamma=2.4, offset=0.055, knee=0.04045, toe_slope=12.92)
# The sample is the lightness L* / 100.
CIE1931 = Curve("cie1931", gamma=3.0, offset=0.16, knee=0.08, toe_slope=(29 / 3) ** 3 / 100)

_NAMED = {curve.name: curve for curve in (SRGB, CIE1931, LINEAR)}


@lru_cache(maxsize=16)
def _table(curve: Curve, size: int) -> Light:
    return curve(np.arange(size) / (size - 1))


def read_curve(value: Value) -> Curve:
    """A curve by its name, or a pure power law by its gamma."""
    if isinstance(value.raw, str) and NUMBER.parse(value.raw) is None:
        return _NAMED[value.choice(_NAMED)]
    gamma = value.quantity(NUMBER, 0.2, 5)
    return Curve(f"gamma {gamma:g}", gamma)

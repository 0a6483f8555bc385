"""A frame: all that one `show` promises."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..base.levels import Levels
from ..chips.settings import Settings
from ..picture.curves import CIE1931

FADE_STEP_S = 0.02  # of the dimmer


class FrameOutcome(NamedTuple):
    """What has become of a frame on its way to the boards."""

    dimmer: float = 1.0  # that its levels were scaled by
    limited: Mapping[str, float] = MappingProxyType({})  # the factor of each lit device, if below 1
    absent: Mapping[Path, str] = MappingProxyType({})  # why a board, by its rig file, lacks it


class Frame(NamedTuple):
    """Every device's levels and settings, by its name.

    Nothing changes a frame once it is made, so another thread may take it later.
    """

    levels: Mapping[str, Levels]
    settings: Mapping[str, Settings]
    outcome: FrameOutcome = FrameOutcome()

    def with_levels(self, levels: Mapping[str, Levels]) -> "Frame":
        return self._replace(levels={**self.levels, **levels})

    def sealed(self) -> "Frame":
        """A copy that cannot be written to, for code that is not on the way to the chips."""
        levels = {n: np.frombuffer(each.tobytes(), each.dtype) for n, each in self.levels.items()}
        return self._replace(
            levels=MappingProxyType(levels), settings=MappingProxyType(dict(self.settings))
        )


def check_dimmer(value: object) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise ValueError(f"the dimmer must be a number from 0 to 1, not {value!r}")
    return float(value)


def faded(first: float, last: float, share: float) -> float:
    """The dimmer after this share of a fade, whose steps look even to the eye."""
    start, end = CIE1931.inverse(np.array([first, last]))
    return float(CIE1931(np.array(start + (end - start) * share)).clip(0, 1))

"""A frame: all that one `show` promises."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .chips.settings import Settings
from .levels import Levels


class Frame(NamedTuple):
    """Every device's levels and settings, by its name.

    Nothing changes a frame once it is made, so another thread may take it later.
    """

    levels: Mapping[str, Levels]
    settings: Mapping[str, Settings]

    def with_levels(self, levels: Mapping[str, Levels]) -> "Frame":
        return Frame({**self.levels, **levels}, self.settings)

    def sealed(self) -> "Frame":
        """A copy that cannot be written to, for code that is not on the way to the chips."""
        levels = {n: np.frombuffer(each.tobytes(), each.dtype) for n, each in self.levels.items()}
        return Frame(MappingProxyType(levels), MappingProxyType(dict(self.settings)))

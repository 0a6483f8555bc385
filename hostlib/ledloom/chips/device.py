"""A device as users see it. It stages levels and settings, and never talks to a chip."""

import operator
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base.levels import Levels
from ..picture.colour import Colour
from ..picture.layout import Layout
from ..picture.picture import FITS, Picture, as_picture
from .settings import Settings

if TYPE_CHECKING:
    from PIL.Image import Image

SettingsT = TypeVar("SettingsT", bound=Settings)


class Place(NamedTuple):
    """What a device is told of its place in a rig."""

    layout: Layout
    colour: Colour
    signals: Collection[str]  # the device's own that have a pin of the FPGA
    operate: Callable[[str], Any]  # runs one of its driver's `operations`


class Edits(NamedTuple):
    """What has been staged, for a backend that shares the device with other programs."""

    channels: NDArray[np.bool_]  # those that were set
    drawn: NDArray[np.bool_]  # those of them that show a picture
    keys: list[dict[str, Any]]  # of each call of `configure`


class Device(Generic[SettingsT]):
    """One LED chip, or one set of chains. `set` and `draw` stage its levels, and `show` sends them.

    A rig makes its devices, and `rig[name]` gives one. Each part may add members of its own.

    Members:
        name, part: as in the rig file.
        channels, max_level: how many levels it takes, and the highest one.
        width, height: the size of its layout, in pixels.
        levels: a copy of the staged levels.

    Raises:
        ValueError: from `set`, for a level or a channel that is out of range, and from
            `draw`, for what is no picture.
    """

    def __init__(self, name: str, settings: SettingsT, place: Place) -> None:
        self.name = name
        self.settings = settings
        self.layout, self.colour = place.layout, place.colour
        self.edits: Edits | None = None
        self._place = place
        self._levels: Levels = np.zeros(settings.channels, np.uint16)

    @property
    def part(self) -> str:
        return self.settings.part

    @property
    def channels(self) -> int:
        return self.settings.channels

    @property
    def max_level(self) -> int:
        return self.settings.max_level

    @property
    def width(self) -> int:
        return self.layout.width

    @property
    def height(self) -> int:
        return self.layout.height

    @property
    def levels(self) -> Levels:
        """A copy of the levels set so far."""
        return self._levels.copy()

    def set(self, levels: Sequence[int] | NDArray[np.integer], start: int = 0) -> None:
        """Stage `levels` from channel `start` on. A `ValueError` changes nothing."""
        start = operator.index(start)
        array = np.asarray(memoryview(levels) if isinstance(levels, bytes) else levels)
        if array.ndim == 0 or (array.size and array.dtype.kind not in "iub"):
            raise ValueError(
                f"{self.name}: levels must be a sequence of integers from 0 to {self.max_level}"
            )
        if array.ndim == 3 and array.shape[2] == 3:
            warnings.warn(
                f"{self.name}: `set` takes this picture as raw levels from 0 to {self.max_level}, "
                "in the order of the wiring; use `draw` for a picture, or flatten the levels",
                stacklevel=2,
            )
        if start < 0 or start + array.size > self._levels.size:
            raise ValueError(
                f"{self.name} has channels 0 to {self.channels - 1}, "
                f"so {array.size} levels from channel {start} do not fit"
            )
        # argmin and argmax cost a third of what min and max do.
        if array.size and (
            array.item(array.argmax()) > self.max_level
            or (array.dtype.kind == "i" and array.item(array.argmin()) < 0)
        ):
            wrong = next(
                i for i, level in enumerate(array.flat) if not 0 <= level <= self.max_level
            )
            raise ValueError(
                f"{self.name}: level {array.flat[wrong]} for channel {start + wrong} "
                f"is outside 0 to {self.max_level}"
            )
        self._levels[start : start + array.size] = array.ravel()
        if self.edits:
            self.edits.channels[start : start + array.size] = True
            self.edits.drawn[start : start + array.size] = False

    def set_drawn(self, levels: Levels) -> None:
        """Stage a picture's levels, which a service rescales when `brightness` is reloaded."""
        self.set(levels)
        if self.edits:
            self.edits.drawn[:] = True

    def draw(self, picture: "Image | ArrayLike", *, fit: str = "stretch") -> None:
        """Stage a Pillow image or an array as `ledloom play` would. A `ValueError` changes nothing.

        An array is height × width, with an optional last axis of RGB or RGBA. Full scale is 65535
        for uint16, 255 for other integers, and 1 for floats and booleans.
        """
        frame = picture_to_draw(self.name, picture, fit)
        self.set_drawn(self.colour.levels_of_picture(frame, self.layout, self.max_level, fit))


def picture_to_draw(name: str, source: "Image | ArrayLike", fit: str) -> Picture:
    """Check the arguments of `draw`, for the device or the display of this name."""
    try:
        if fit not in FITS:
            raise ValueError(f"fit must be one of {', '.join(FITS)}, not {fit!r}")
        return as_picture(source)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None

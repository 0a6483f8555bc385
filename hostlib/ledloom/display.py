"""A display as users see it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .chips.device import Device, picture_to_draw
from .rigfile.canvas import Canvas

if TYPE_CHECKING:
    from PIL.Image import Image


class Display:
    """Several devices on one canvas. A rig makes its displays, and `rig[name]` gives one.

    Members:
        name: as in the rig file.
        width, height: the size of the canvas, in pixels.
        devices: each `Device` on it, by its name.

    Raises:
        ValueError: from `draw`, for what is no picture.
    """

    def __init__(self, canvas: Canvas, devices: Mapping[str, Device[Any]]) -> None:
        self.name, self.width, self.height = canvas.name, canvas.width, canvas.height
        self.devices = {name: devices[name] for name in canvas.places}
        self._canvas = canvas

    def draw(self, picture: "Image | ArrayLike", *, fit: str = "stretch") -> None:
        """Stage one picture across all the devices, as `Device.draw` does for one."""
        whole = picture_to_draw(self.name, picture, fit)
        for name, levels in self._canvas.levels_of_picture(whole, fit).items():
            self.devices[name].set_drawn(levels)

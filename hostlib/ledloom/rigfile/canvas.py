"""What a picture is drawn on: a display, or one device by itself."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..levels import RigLevels
from ..picture.curves import Light
from ..picture.picture import Picture
from .device import DeviceConfig

ScalarT = TypeVar("ScalarT", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Canvas:
    name: str
    width: int
    height: int
    devices: tuple[DeviceConfig, ...]
    places: Mapping[str, tuple[int, int]]  # x and y of each device's top left pixel

    @classmethod
    def of(cls, device: DeviceConfig) -> Self:
        layout = device.layout
        return cls(device.name, layout.width, layout.height, (device,), {device.name: (0, 0)})

    @property
    def channels(self) -> int:
        return sum(device.settings.channels for device in self.devices)

    def part_of(self, name: str, pixels: NDArray[ScalarT]) -> NDArray[ScalarT]:
        """One device's rectangle of an array whose first axes are the canvas's height and width."""
        x, y = self.places[name]
        layout = next(device.layout for device in self.devices if device.name == name)
        return pixels[y : y + layout.height, x : x + layout.width]

    def levels_of_picture(self, picture: Picture, fit: str = "stretch") -> RigLevels:
        """The whole of `picture`, scaled to the canvas."""
        curves = {device.colour.curve for device in self.devices}
        scaled = {curve: picture.scaled(self.width, self.height, curve, fit) for curve in curves}
        return {
            each.name: each.colour.levels_of_light(
                each.layout.sample(self.part_of(each.name, scaled[each.colour.curve])),
                each.settings.max_level,
            )
            for each in self.devices
        }

    def render(self, light: Mapping[str, Light]) -> NDArray[np.uint8]:
        """The sRGB picture that each device's `light` makes."""
        if self.name in self.places:
            return self.devices[0].layout.render_folded(light[self.name])
        pixels = np.zeros((self.height, self.width, 3), np.uint8)
        for device in self.devices:
            part = self.part_of(device.name, pixels)
            np.maximum(part, device.layout.render(light[device.name]), out=part)
        return pixels


def levels_on(canvases: Iterable[Canvas], picture: Picture, fit: str = "stretch") -> RigLevels:
    """The whole of `picture` on each of them."""
    levels: RigLevels = {}
    for canvas in canvases:
        levels |= canvas.levels_of_picture(picture, fit)
    return levels


def fault_of_choice(canvases: Sequence[Canvas]) -> str | None:
    """Why these cannot be driven together, if they cannot."""
    names = {canvas.name for canvas in canvases}
    for canvas in canvases:
        if twice := names & (canvas.places.keys() - {canvas.name}):
            return f"{min(twice)!r} is part of the display {canvas.name!r}; name only one of them"
    return None

"""The `[devices.NAME]` and `[displays.NAME]` tables, and the canvases that they make."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.clock import Clock

from ..base.levels import RigLevels
from ..base.table import Table, Value, suggest
from ..base.units import MILLIAMPERE, VOLT
from ..chips import find_part
from ..chips.settings import Settings
from ..picture.colour import Colour, read_colour
from ..picture.curves import Light
from ..picture.layout import LONGEST_SIDE, UNUSED, Layout
from ..picture.picture import Picture

_LONGEST_NAME = 64
_MOST_PIXELS = 1 << 22

ScalarT = TypeVar("ScalarT", bound=np.generic)


class Power(NamedTuple):
    supply_v: float | None = None
    droop_v: float = 0.1  # by which the supply's capacitors may discharge


def read_power(table: Table, otherwise: Power) -> Power:
    """The keys can stand at the top of the file, and in a device that has a supply of its own."""
    supply, droop = table.get("supply_voltage"), table.get("droop")
    return Power(
        supply.quantity(VOLT, 1, 100) if supply else otherwise.supply_v,
        droop.quantity(VOLT, 0.001, 10) if droop else otherwise.droop_v,
    )


@dataclass(frozen=True)
class DeviceConfig:
    name: str
    settings: Settings
    layout: Layout
    colour: Colour
    max_current_ma: float | None
    power: Power


def read_device(name: str, table: Table, power: Power, clock: Clock) -> DeviceConfig:
    """Everything but `pins`, which only the whole rig can settle."""
    if len(name) > _LONGEST_NAME:
        table.fail(f"a device's name may have {_LONGEST_NAME} characters at most")
    settings = find_part(table.require("chip")).read(table, clock)
    layout = settings.read_layout(table)
    colour = read_colour(table, layout, settings.channels)
    limit_ma = read_max_current(table, {name: settings})
    return DeviceConfig(name, settings, layout, colour, limit_ma, read_power(table, power))


def read_max_current(table: Table, supplied: dict[str, Settings]) -> float | None:
    """The limit on the average current of the `supplied` devices together."""
    if not (value := table.get("max_current")):
        return None
    for name, settings in supplied.items():
        if settings.peak_current_ma() is None:
            value.fail(f"a current limit needs the `{settings.current_key}` of the device {name!r}")
    return value.quantity(MILLIAMPERE, 0.1, 1e7)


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


def read_displays(
    root: Table, devices: Mapping[str, DeviceConfig], gathered: Mapping[str, Canvas]
) -> dict[str, Canvas]:
    """The displays of this file, after the ones that it has `gathered`."""
    displays = dict(gathered)
    for name, value in root.table("displays").named():
        if name in devices or name in displays:
            value.fail(f"a {'device' if name in devices else 'display'} has this name; rename one")
        table = value.table()
        place = table.require("place")
        table.finish()
        displays[name] = _read_display(name, place, devices, displays)
    return displays


def _read_display(
    name: str, place: Value, devices: Mapping[str, DeviceConfig], earlier: Mapping[str, Canvas]
) -> Canvas:
    values = dict(place.table().named())
    if not values:
        place.fail("must place a device, as in { left = [0, 0], right = [64, 0] }")
    for device, value in values.items():
        if device not in devices:
            value.fail(f"there is no device {device!r}; {suggest(device, devices)}")
        for other in earlier.values():
            if device in other.places:
                value.fail(f"is already on the display {other.name!r}, and can be on only one")
    places = {device: _read_corner(value) for device, value in values.items()}
    width = max(x + devices[device].layout.width for device, (x, _) in places.items())
    height = max(y + devices[device].layout.height for device, (_, y) in places.items())
    if width * height > _MOST_PIXELS:
        place.fail(f"spans {width} × {height} pixels, and may span {_MOST_PIXELS:,} at most")
    canvas = Canvas(name, width, height, tuple(devices[device] for device in places), places)
    _refuse_overlap(canvas, values)
    return canvas


def _read_corner(value: Value) -> tuple[int, int]:
    if len(value.items()) != 2:
        value.fail("must be the x and y of the device's top left pixel, as in [64, 0]")
    x, y = (item.integer(0, LONGEST_SIDE) for item in value.items())
    return x, y


def _refuse_overlap(canvas: Canvas, values: Mapping[str, Value]) -> None:
    """Only pixels with an LED count, so the maps of two devices may interlock."""
    owners = np.full((canvas.height, canvas.width), UNUSED, np.int16)
    for index, device in enumerate(canvas.devices):
        layout, (left, top) = device.layout, canvas.places[device.name]
        x, y = layout.x[layout.x != UNUSED] + left, layout.y[layout.x != UNUSED] + top
        if (taken := np.flatnonzero(owners[y, x] != UNUSED)).size:
            at_x, at_y = x[taken[0]], y[taken[0]]
            other = canvas.devices[owners[at_y, at_x]]
            values[device.name].fail(
                f"overlaps {other.name!r} at x {at_x}, y {at_y}; that device is "
                f"{other.layout.width} × {other.layout.height} pixels, so move one of them"
            )
        owners[y, x] = index

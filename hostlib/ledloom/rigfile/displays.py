"""The `[displays.NAME]` tables, each of which places several devices on one canvas."""

from collections.abc import Mapping

import numpy as np

from ..parsing.table import Table, Value, suggest
from ..picture.layout import LONGEST_SIDE, UNUSED
from .canvas import Canvas
from .device import DeviceConfig

MOST_PIXELS = 1 << 22


def read_displays(
    root: Table, devices: Mapping[str, DeviceConfig], gathered: Mapping[str, Canvas]
) -> dict[str, Canvas]:
    """Those of this file, after the ones that it has `gathered`."""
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
    if width * height > MOST_PIXELS:
        place.fail(f"spans {width} × {height} pixels, and may span {MOST_PIXELS:,} at most")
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

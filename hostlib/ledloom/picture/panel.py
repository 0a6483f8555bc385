"""The layout that a panel brings, and what its `layout` table can change."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..base.table import Table, Value
from .layout import (
    LONGEST_SIDE,
    MOST_MAPPED_PIXELS,
    UNUSED,
    WHITE,
    Indices,
    Layout,
    read_gaps,
    read_map,
    read_orientation,
)


class Order(NamedTuple):
    """How a lane runs through the lines that one row lights: a block of each band in turn."""

    block: int
    bands: Sequence[int]
    reversed: Collection[int] = ()

    def pixels(self, width: int) -> tuple[Indices, Indices]:
        """The band and the x of each output. The first bit that is shifted goes farthest."""
        block, place, within = np.indices((width // self.block, len(self.bands), self.block))
        band = np.array(self.bands)[place]
        within = np.where(np.isin(band, list(self.reversed)), self.block - 1 - within, within)
        return band.ravel()[::-1], (block * self.block + within).ravel()[::-1]


def read_panel_layout(device: Table, width: int, height: int, rows: int, ports: int) -> Layout:
    table = device.table("layout")
    file = table.get("map")
    gaps = read_gaps(file.path()) if file else None
    if file and not gaps:
        return read_map(table, file, 3 * width * height * ports)
    if (bands := height // (2 * rows)) > 1 and not table.get("block"):
        device.require("rows").fail(
            "panels that light more than two lines at once differ in their order of pixels; give "
            "layout = { block = 8, bands = [1, 0] } or the like, or a `map`. Or leave this key "
            f"out, for {height // 2} rows or to have `ledloom doctor --panel` find both"
        )
    colours = _read_lane_colours(table)
    places = _read_places(table, width, height, ports)
    layout = _layout(places, width, _read_order(table, width, bands), rows, colours)
    if file and gaps:
        layout = _with_gaps(layout, gaps, table, file)
    for key, size in (("height", layout.height), ("width", layout.width)):
        if (value := table.get(key)) and value.integer(1, LONGEST_SIDE) != size:
            value.fail(f"the panel makes a picture with a {key} of {size}; leave this key out")
    table.finish()
    return layout


def read_folded_layout(device: Table, lanes: int, rows: int, outputs: int) -> Layout:
    """For a chain that is wired as a one-colour panel is. Its lanes lie below each other."""
    table = device.table("layout")
    across = table.require("width")
    bands, spare = divmod(outputs, width := across.integer(1, outputs))
    if spare:
        across.fail(f"a lane's {outputs} outputs do not make whole lines of {width} pixels")
    height = lanes * rows * bands
    if (value := table.get("height")) and value.integer(1, LONGEST_SIDE) != height:
        value.fail(f"the chain makes {height} lines of {width} pixels; leave this key out")
    places = _read_places(table, width, height, ports=1)
    layout = _layout(places, width, _read_order(table, width, bands), rows, np.array([WHITE]))
    if file := table.get("map"):
        gaps = read_gaps(file.path()) or file.fail("only a gap file can go with `block`")
        layout = _with_gaps(layout, gaps, table, file)
    table.finish()
    return layout


def _read_places(table: Table, width: int, height: int, ports: int) -> Indices:
    """The picture, in which each pixel has its number as if all the panels were side by side."""
    places = np.arange(ports * height * width).reshape(ports, height, width)
    turns, flip = read_orientation(table)
    return np.flip(np.rot90(np.vstack([_stacked(table, port) for port in places]), -turns), flip)


def _layout(places: Indices, width: int, order: Order, rows: int, colours: Indices) -> Layout:
    """A strip of lines, such as a panel's half, has a lane for each of `colours`."""
    y, x = np.divmod(np.argsort(places, axis=None), places.shape[1])
    bands, across = order.pixels(width)
    shape = rows, places.size // (rows * bands.size), len(colours), bands.size
    row, strip, lane, output = np.indices(shape).reshape(4, -1)
    pixel = (row + rows * (bands[output] + strip * len(order.bands))) * width + across[output]
    return Layout(places.shape[1], places.shape[0], x[pixel], y[pixel], colours[lane])


def _read_order(table: Table, width: int, count: int) -> Order:
    def bands_of(key: str) -> list[int] | None:
        if not (value := table.get(key)):
            return None
        listed = [band.integer(0, LONGEST_SIDE) for band in value.items()]
        is_whole = key != "bands" or len(listed) == count
        if not is_whole or len(set(listed) & set(range(count))) != len(listed):
            value.fail(
                f"one row lights {count} band(s), numbered 0 to {count - 1}; name each of them "
                + ("once" if key == "bands" else "once at most")
            )
        return listed

    block = value.integer(1, LONGEST_SIDE) if (value := table.get("block")) else width
    if value and width % block:
        value.fail(f"blocks of {block} pixels do not divide a width of {width}")
    return Order(block, bands_of("bands") or range(count), bands_of("reversed") or ())


def _with_gaps(layout: Layout, gaps: list[int], table: Table, file: Value) -> Layout:
    """As in WLED, the panel's pixels count as LEDs, line by line from the top left."""
    width = value.integer(1, LONGEST_SIDE) if (value := table.get("width")) else layout.width
    wired = np.flatnonzero(np.array(gaps) >= 0)
    if len(gaps) > min(width * LONGEST_SIDE, MOST_MAPPED_PIXELS):
        file.fail(f"{file.path()} has too many entries for a picture")
    if len(gaps) % width or wired.size > layout.width * layout.height:
        file.fail(
            f"{file.path()} has {len(gaps)} entries with {wired.size} LEDs; it needs whole lines "
            f"of {width}, and the panel has {layout.width * layout.height} LEDs"
        )
    pixels = np.full(layout.width * layout.height, UNUSED)
    pixels[: wired.size] = np.where(np.array(gaps)[wired] > 0, wired, UNUSED)
    pixel = pixels[layout.y * layout.width + layout.x]
    y, x, colour = np.where(pixel == UNUSED, UNUSED, [*np.divmod(pixel, width), layout.colour])
    return Layout(width, len(gaps) // width, x, y, colour)


def _read_lane_colours(table: Table) -> Indices:
    order = value.text().upper() if (value := table.get("colors")) else "RGB"
    if value and sorted(order) != sorted("RGB"):
        value.fail('give the colours that the lines R1, G1 and B1 really light, as in "BGR"')
    return np.array(["RGB".index(letter) for letter in order])


def _stacked(table: Table, places: Indices) -> Indices:
    """The chain cut into bands, from its far end at the top left down to the FPGA's end."""
    stack, serpentine = table.get("stack"), table.get("serpentine")
    width = places.shape[1]
    count = stack.integer(1, width) if stack else 1
    if stack and width % count:
        stack.fail(f"a width of {width} cannot be cut into {count} equal bands")
    bands = np.hsplit(places, count)
    if serpentine and serpentine.boolean():
        bands[1::2] = [np.rot90(band, 2) for band in bands[1::2]]
    return np.vstack(bands)

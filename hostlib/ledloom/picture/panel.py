"""The layout that a HUB75 panel brings, and what its `layout` table can change."""

import numpy as np

from ..parsing.table import Table
from .layout import Indices, Layout, read_map, read_orientation


def read_panel_layout(device: Table, width: int, height: int, rows: int, ports: int) -> Layout:
    table = device.table("layout")
    if file := table.get("map"):
        return read_map(table, file, 3 * width * height * ports)
    if 2 * rows != height:
        device.require("rows").fail(
            f"panels that light more than two lines at once differ in their order of pixels; give "
            f'layout = {{ map = "panel.csv" }}, or leave this key out for {height // 2} rows'
        )
    colours = _read_lane_colours(table)
    # Each pixel's place in the picture, while all the panels are side by side.
    places = np.arange(ports * height * width).reshape(ports, height, width)
    turns, flip = read_orientation(table)
    places = np.flip(np.rot90(np.vstack([_stacked(table, port) for port in places]), -turns), flip)
    for key, size in zip(("height", "width"), places.shape, strict=True):
        if (value := table.get(key)) and value.integer(1, 1 << 16) != size:
            value.fail(f"the panel makes a picture with a {key} of {size}; leave this key out")
    table.finish()

    y, x = np.divmod(np.argsort(places, axis=None), places.shape[1])
    row, half, lane, output = np.indices((rows, 2 * ports, 3, width)).reshape(4, -1)
    # The first bit that is shifted goes farthest, and is the leftmost pixel.
    pixel = (row + half * rows) * width + width - 1 - output
    return Layout(places.shape[1], places.shape[0], x[pixel], y[pixel], colours[lane])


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

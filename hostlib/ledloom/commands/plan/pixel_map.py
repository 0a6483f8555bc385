"""The picture of `plan --plot --layout`: which lane and chip of a chain feeds which pixels."""

import colorsys
import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from ...base.errors import InputError
from ...chips.chain import ChainSettings
from ...picture.layout import COLOURS, FOLDED_WIDTH, Indices, Layout
from ...picture.text import face_for

MARGIN, HEADING = 10, 40
_USUAL_SIDE, _SMALLEST_CELL, _LARGEST_CELL = 1200, 12, 40
_LEAST_WIDTH = 560
_MOST_PIXELS = 20_000_000
_KEY = "Each area is one chip, named lane.chip. Chip 0 is nearest the FPGA. A dot marks OUT0."
_FONT_PIXELS = 10
# A palette takes a quarter of the memory of RGB, and is much quicker to compress.
_WHITE, _BLACK, _NO_LED, _FIRST_TINT = range(4)
_HUES = 96
_PALETTE = bytes([255] * 3 + [0] * 3 + [238] * 3) + bytes(
    round(255 * part)
    for hue in range(_HUES)
    for saturation in (0.5, 0.25)
    for part in colorsys.hsv_to_rgb(hue / _HUES, saturation, 1)
)


def cell_size(layout: Layout) -> int:
    """The side of the square that stands for one pixel."""
    usual = _USUAL_SIDE // max(layout.width, layout.height)
    affordable = int((_MOST_PIXELS / (layout.width * layout.height)) ** 0.5)
    return min(max(usual, _SMALLEST_CELL), _LARGEST_CELL, affordable)


def pixel_maps(name: str, chain: ChainSettings, layout: Layout) -> Iterator[Image.Image]:
    """One for each colour, since a pixel's colours may be on different chips."""
    if layout.is_folded:
        y, x = np.divmod(layout.x, FOLDED_WIDTH)
        layout = replace(layout, width=FOLDED_WIDTH, height=int(y.max()) + 1, x=x, y=y)
    if cell_size(layout) < 2:
        raise InputError(f"the layout of {name} is too large to draw")
    for colour, colour_name in enumerate(COLOURS):
        if (channels := np.flatnonzero(layout.colour == colour)).size:
            yield _draw(f"{name}: the {colour_name} LEDs", chain, layout, channels)


def _draw(title: str, chain: ChainSettings, layout: Layout, channels: Indices) -> Image.Image:
    lanes, places = chain.lane_places(channels)
    chips, outputs = np.divmod(places, chain.chip.outputs)
    x, y, cell = layout.x[channels], layout.y[channels], cell_size(layout)
    numbers = lanes * chain.chips + chips
    centres = np.column_stack([x, y]) * cell + cell // 2 + (MARGIN, HEADING)
    named = np.column_stack([lanes, chips, centres])[_middles(numbers, centres)]

    owners = np.full((layout.height, layout.width), -1)
    owners[y, x] = numbers
    tints = np.full(owners.shape, _NO_LED, np.uint8)
    # A hue for each lane, in which the chips take turns at being pale.
    tints[y, x] = _FIRST_TINT + 2 * (lanes * _HUES // chain.lanes) + chips % 2
    picture = _squares(tints, owners, cell)
    pen = ImageDraw.Draw(picture)
    heading = f"{title}, as the viewer sees them\n{_KEY}"
    pen.text((MARGIN, 4), heading, _BLACK, _font())
    for centre in centres[outputs == 0].tolist():
        pen.circle(centre, cell / 7, _BLACK)
    for lane, chip, across, down in named.tolist():
        first, second = _label(f"{lane}."), _label(f"{chip}")
        left, top = across - (first.width + second.width) // 2, down - _FONT_PIXELS // 2
        pen.bitmap((left, top), first, _BLACK)
        pen.bitmap((left + first.width, top), second, _BLACK)
    return picture


def _squares(tints: NDArray[np.uint8], owners: Indices, cell: int) -> Image.Image:
    """A square for each pixel, with a black line between owners, and else a white one."""
    height, width = tints.shape
    size = max(width * cell + 2 * MARGIN, _LEAST_WIDTH), height * cell + HEADING + MARGIN
    picture = Image.new("P", size, _WHITE)
    picture.putpalette(_PALETTE)
    above = np.diff(owners, axis=0, prepend=owners[:1]) != 0
    beside = np.diff(owners, axis=1, prepend=owners[:, :1]) != 0
    # A line at a time, so that the picture is in memory only once.
    for y in range(height):
        squares = np.full((cell, width, cell), _WHITE, np.uint8)
        squares[1:, :, 1:] = tints[y, :, None]
        squares[0, above[y]] = squares[:, beside[y], 0] = _BLACK
        line = Image.frombytes("P", (width * cell, cell), squares.tobytes())
        picture.paste(line, (MARGIN, HEADING + y * cell))
    return picture


def _middles(groups: Indices, points: Indices) -> Indices:
    """For each group, which of the points is nearest to their mean."""
    sums = np.column_stack([np.bincount(groups, axis)[groups] for axis in points.T])
    means = sums / np.bincount(groups)[groups, None]
    order = np.lexsort((np.square(points - means).sum(axis=1), groups))
    return order[np.unique(groups[order], return_index=True)[1]]


@functools.cache
def _label(text: str) -> Image.Image:
    """Setting a text takes far longer than stamping it, and there may be 16,384 chips."""
    if len(text) > 1:
        return Image.fromarray(np.hstack([np.asarray(_label(letter)) for letter in text]))
    font = _font()
    mask = Image.new("L", (round(font.getlength(text)), _FONT_PIXELS))
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    return mask


@functools.cache
def _font() -> ImageFont.FreeTypeFont:
    return face_for(None, "", _FONT_PIXELS, None).font

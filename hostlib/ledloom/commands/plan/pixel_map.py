"""The picture of `plan --plot --layout`: which lane and chip of a chain feeds which pixels."""

import colorsys
from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw

from ...chips.chain import ChainSettings
from ...errors import InputError
from ...picture.layout import COLOURS, UNUSED, Indices, Layout

MARGIN, HEADING = 10, 40
_USUAL_SIDE, _SMALLEST_CELL, _LARGEST_CELL = 1200, 12, 40
_LEAST_WIDTH = 560
_MOST_PIXELS = 20_000_000
_KEY = "Each area is one chip, named lane.chip. Chip 0 is nearest the FPGA. A dot marks OUT0."
_NO_LED = (238, 238, 238)


def cell_size(layout: Layout) -> int:
    """The side of the square that stands for one pixel."""
    usual = _USUAL_SIDE // max(layout.width, layout.height)
    affordable = int((_MOST_PIXELS / (layout.width * layout.height)) ** 0.5)
    return min(max(usual, _SMALLEST_CELL), _LARGEST_CELL, affordable)


def tint(lane: int, chip: int, lanes: int) -> tuple[int, ...]:
    """A hue for each lane, in which the chips take turns at being pale."""
    rgb = colorsys.hsv_to_rgb(lane / lanes, 0.25 if chip % 2 else 0.5, 1)
    return tuple(round(255 * part) for part in rgb)


def pixel_maps(name: str, chain: ChainSettings, layout: Layout) -> Iterator[Image.Image]:
    """One for each colour, since a pixel's colours may be on different chips."""
    if cell_size(layout) < 2:
        raise InputError(f"the layout of {name} is too large to draw")
    for colour, colour_name in enumerate(COLOURS):
        if (channels := np.flatnonzero(layout.colour == colour)).size:
            yield _draw(f"{name}: the {colour_name} LEDs", chain, layout, channels)


def _draw(title: str, chain: ChainSettings, layout: Layout, channels: Indices) -> Image.Image:
    lanes, places = chain.lane_places(channels)
    chips, outputs = np.divmod(places, chain.chip.outputs)
    chips += lanes * chain.chips
    x, y, cell = layout.x[channels], layout.y[channels], cell_size(layout)
    owners = np.full((layout.height, layout.width), UNUSED, np.int16)
    owners[y, x] = chips
    owners = owners.repeat(cell, axis=0).repeat(cell, axis=1)
    tints = [tint(lane, chip, chain.lanes) for lane, chip in np.ndindex(chain.lanes, chain.chips)]
    pixels = np.array([*tints, _NO_LED], np.uint8)[owners]
    pixels[::cell] = pixels[:, ::cell] = 255
    pixels[1:][owners[1:] != owners[:-1]] = 0
    pixels[:, 1:][owners[:, 1:] != owners[:, :-1]] = 0

    height, width = owners.shape
    size = max(width + 2 * MARGIN, _LEAST_WIDTH), height + HEADING + MARGIN
    picture = Image.new("RGB", size, "white")
    picture.paste(Image.fromarray(pixels), (MARGIN, HEADING))
    pen = ImageDraw.Draw(picture)
    pen.text((MARGIN, 4), f"{title}, as the viewer sees them\n{_KEY}", "black")
    centres = np.column_stack([x + 0.5, y + 0.5]) * cell + (MARGIN, HEADING)
    for centre in centres[outputs == 0]:
        pen.circle(tuple(centre), cell / 7, "black")
    order = np.argsort(chips, kind="stable")
    numbers, starts = np.unique(chips[order], return_index=True)
    for chip, own in zip(numbers, np.split(centres[order], starts[1:]), strict=True):
        middle = own[np.square(own - own.mean(axis=0)).sum(axis=1).argmin()]
        pen.text(tuple(middle), "{}.{}".format(*divmod(chip, chain.chips)), "black", anchor="mm")
    return picture

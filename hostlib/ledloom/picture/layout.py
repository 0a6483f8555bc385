"""Which pixel, and which of its colours, each channel shows, by a grid or by a map."""

import json
import logging
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from ..base.errors import InputError
from ..base.table import Table, Value
from ..base.text import LARGEST_SHEET_BYTES, read_sheet, read_text
from .curves import SRGB, Light

_log = logging.getLogger(__name__)

COLOURS = ("red", "green", "blue", "white")
WHITE = COLOURS.index("white")
UNUSED = -1
LONGEST_SIDE = 65536
MOST_MAPPED_PIXELS = 1 << 20
FOLDED_WIDTH = 64

_BY_LETTER = {name[0]: index for index, name in enumerate(COLOURS)} | {"x": UNUSED}
_BY_NAME = _BY_LETTER | {name: index for index, name in enumerate(COLOURS)}
_FLIPS = {"none": (), "horizontal": (1,), "vertical": (0,), "both": (0, 1)}
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
# WLED keeps a gap as the largest 16-bit number, and some generators write that.
_GAP = 0xFFFF
_LEDMAP_FORM = 'a ledmap needs a list of LEDs, as in {"width": 2, "map": [0, 1, 3, 2]}'

Indices = NDArray[np.intp]


class _Taps(NamedTuple):
    """Where the channels take their light from."""

    pixel: Indices  # of each channel
    sample: Indices  # each channel's place in an RGB picture
    grey: Indices  # the white channels that show their pixel's luminance
    rgbw: Indices  # the channels of pixels that have all four colours
    is_white: NDArray[np.bool]  # for each of those
    unused: Indices


@dataclass(frozen=True, eq=False)
class Layout:
    """`x`, `y` and `colour` (an index into `COLOURS`) have an entry per channel, or `UNUSED`."""

    width: int
    height: int
    x: Indices
    y: Indices
    colour: Indices
    # False if the rig file gave no layout.
    declared: bool = True

    @property
    def is_folded(self) -> bool:
        """Whether it is one long row, which `render_folded` cuts into several."""
        return not self.declared and self.height == 1 and self.width > FOLDED_WIDTH

    def has_pixel(self, channel: int) -> bool:
        return bool(self.x[channel] != UNUSED)

    def pixel_name(self, channel: int) -> str:
        if not self.has_pixel(channel):
            return "no pixel"
        return f"x {self.x[channel]}, y {self.y[channel]}, {COLOURS[self.colour[channel]]}"

    @property
    def mixes_colours(self) -> bool:
        """If not, `sample` only picks values out, and they need not be linear."""
        return bool(self._taps.grey.size or self._taps.rgbw.size)

    def sample(self, picture: NDArray[Any]) -> NDArray[Any]:
        """Each channel's light, from linear `[height, width, 3]` colour or `[…, 1]` grey."""
        taps = self._taps
        if picture.shape[2] == 1:
            light = picture.take(taps.pixel)
            light[taps.rgbw] *= taps.is_white
        else:
            light, pixels = picture.take(taps.sample), picture.reshape(-1, WHITE)
            if taps.grey.size:
                rgb = pixels.take(taps.pixel[taps.grey], axis=0)
                # With `@`, BLAS's threads would spin from one frame to the next.
                light[taps.grey] = np.einsum("pc,c", rgb, _LUMINANCE)
            if taps.rgbw.size:
                shared = reduce(np.minimum, pixels.T).take(taps.pixel[taps.rgbw])
                light[taps.rgbw] = np.where(taps.is_white, shared, light[taps.rgbw] - shared)
        light[taps.unused] = 0
        return light

    def sample_with_white(self, picture: Light) -> Light:
        """Each channel's light, from `[height, width, 4]`. With no white LED, white is mixed in."""
        light = self.sample(np.minimum(picture[..., :WHITE] + picture[..., WHITE:], 1))
        own = self._used[self._in_rgbw_pixel]
        light[own] = picture[self.y[own], self.x[own], self.colour[own]]
        return light

    def render(self, light: NDArray[np.floating]) -> NDArray[np.uint8]:
        """The sRGB picture, `[height, width, 3]`, that each channel's `light` (0 to 1) makes."""
        rgbw = np.zeros((self.height, self.width, len(COLOURS)))
        np.maximum.at(rgbw.reshape(-1), self._rgbw_places, light[self._used])
        return SRGB.encode(rgbw[..., :WHITE] + rgbw[..., WHITE:])

    def render_folded(self, light: NDArray[np.floating]) -> NDArray[np.uint8]:
        """Like `render`, but the one long row of a device with no layout is folded to be seen."""
        pixels = self.render(light)
        if not self.is_folded:
            return pixels
        pixels = np.pad(pixels[0], ((0, -self.width % FOLDED_WIDTH), (0, 0)))
        return pixels.reshape(-1, FOLDED_WIDTH, 3)

    @cached_property
    def _used(self) -> Indices:
        return np.flatnonzero(self.x != UNUSED)

    @cached_property
    def _taps(self) -> _Taps:
        pixel = (self.y * self.width + self.x).clip(0)
        rgbw, others = self._used[self._in_rgbw_pixel], self._used[~self._in_rgbw_pixel]
        return _Taps(
            pixel=pixel,
            sample=pixel * WHITE + self.colour.clip(0, WHITE - 1),
            grey=others[self.colour[others] == WHITE],
            rgbw=rgbw,
            is_white=self.colour[rgbw] == WHITE,
            unused=np.flatnonzero(self.x == UNUSED),
        )

    @cached_property
    def _rgbw_places(self) -> Indices:
        return ((self.y * self.width + self.x) * len(COLOURS) + self.colour)[self._used]

    @cached_property
    def _in_rgbw_pixel(self) -> NDArray[np.bool]:
        """Per used channel: its pixel has all four colours, so white takes what the three share."""
        place = self.y[self._used], self.x[self._used]
        present = np.zeros((self.height, self.width, len(COLOURS)), bool)
        present[(*place, self.colour[self._used])] = True
        return np.asarray(present[place].all(axis=1))


def read_layout(device: Table, channels: int, default_width: int) -> Layout:
    """The device's `layout`, or else rows of white pixels."""
    if not (value := device.get("layout")):
        width, height = default_width, channels // default_width
        y, x = np.divmod(np.arange(channels), width)
        return Layout(width, height, x, y, np.full(channels, WHITE), declared=False)
    table = value.table()
    file = table.get("map")
    gaps = read_gaps(file.path()) if file else None
    return (
        read_map(table, file, channels) if file and not gaps else _read_grid(table, channels, gaps)
    )


def _read_grid(table: Table, channels: int, gaps: list[int] | None) -> Layout:
    if gaps and not table.get("width"):
        table.require("map").fail(
            "a file that is only a list is a gap file, and needs the layout's `width`; "
            + _LEDMAP_FORM
        )
    width = table.require("width").integer(1, LONGEST_SIDE)
    height = max(len(gaps or ()) // width, 1)
    height = value.integer(1, LONGEST_SIDE) if (value := table.get("height")) else height
    if gaps and not len(gaps) == width * height <= MOST_MAPPED_PIXELS:
        table.require("map").fail(
            f"this gap file has {len(gaps)} entries for {width} × {height} pixels; it needs one "
            f"for each, and may have {MOST_MAPPED_PIXELS:,} at most"
        )
    colours = _read_colours(table)
    if (needed := (width * height - (gaps or []).count(-1)) * len(colours)) > channels:
        table.fail(
            f"{width} × {height} pixels of {len(colours)} channel(s) need {needed} channels, "
            f"and the device has {channels}; make the layout smaller, or add chips"
        )
    turns, flip = read_orientation(table)
    serpentine = _is_serpentine(table)
    if tiles := table.get("tiles"):
        order = _tiled_order(tiles.table(), (height, width), turns, serpentine)
    else:
        order = _row_order(_turned((height, width), turns), serpentine)
    table.finish()

    # `order` holds each pixel's place in the wiring, so sorting it walks along the wire.
    order = np.flip(np.rot90(order, -turns), flip)
    pixels = np.argsort(order, axis=None)
    states = np.array(gaps)[pixels] if gaps else np.ones(pixels.size)
    y, x = np.divmod(pixels[states >= 0], width)
    places = np.full((3, channels), UNUSED)
    places[:, :needed] = x.repeat(len(colours)), y.repeat(len(colours)), np.resize(colours, needed)
    places[2, :needed][(states[states >= 0] == 0).repeat(len(colours))] = UNUSED
    places[:, places[2] == UNUSED] = UNUSED
    return Layout(width, height, places[0], places[1], places[2])


def read_orientation(table: Table) -> tuple[int, tuple[int, ...]]:
    """The quarter turns clockwise, and then the axes to flip."""
    turns = _quarter_turns(value) if (value := table.get("rotate")) else 0
    return turns, _FLIPS[value.choice(_FLIPS)] if (value := table.get("flip")) else ()


def _row_order(shape: tuple[int, int], serpentine: bool) -> Indices:
    order = np.arange(shape[0] * shape[1]).reshape(shape)
    if serpentine:
        order[1::2] = order[1::2, ::-1]
    return order


def _tiled_order(tiles: Table, shape: tuple[int, int], turns: int, serpentine: bool) -> Indices:
    """The wiring order, before the whole display is turned by `turns`."""
    tile_width = _read_divisor(tiles, "width", shape[1])
    tile_height = _read_divisor(tiles, "height", shape[0])
    tile = _turned((tile_height, tile_width), turns)
    grid = _turned((shape[0] // tile_height, shape[1] // tile_width), turns)
    tile_turns = [0]
    if angles := tiles.get("rotate"):
        tile_turns = [_quarter_turns(angle) for angle in angles.items()]
        if len(tile_turns) not in (1, grid[0] * grid[1]):
            angles.fail(f"give one angle, or one for each of the {grid[0] * grid[1]} tiles")
    tile_order = _row_order(grid, _is_serpentine(tiles))
    tiles.finish()

    def pixels_of(index: int) -> Indices:
        turn = tile_turns[index % len(tile_turns)]
        within = _row_order(_turned(tile, turn), serpentine)
        return np.rot90(within, -turn) + index * within.size

    return np.block([[pixels_of(index) for index in row] for row in tile_order])


def _read_divisor(tiles: Table, key: str, whole: int) -> int:
    value = tiles.require(key)
    if whole % (part := value.integer(1, whole)):
        value.fail(f"tiles of {part} pixels do not fill the layout's {key} of {whole}")
    return part


def _turned(shape: tuple[int, int], turns: int) -> tuple[int, int]:
    return (shape[1], shape[0]) if turns % 2 else shape


def _quarter_turns(value: Value) -> int:
    if (degrees := value.integer(-270, 360)) % 90:
        value.fail(f"must be 0, 90, 180 or 270 (degrees clockwise), not {degrees}")
    return degrees // 90


def _is_serpentine(table: Table) -> bool:
    return value.boolean() if (value := table.get("serpentine")) else False


def _read_colours(table: Table) -> list[int]:
    if not (value := table.get("colors")):
        return [WHITE]
    letters = value.text().lower()
    if not set(letters) <= set(_BY_LETTER) or not letters.strip("x"):
        value.fail(
            f"{value.text()[:40]!r} is no colour order; give one of the letters R, G, B, W or "
            'X (not connected) for each channel of a pixel, as in "GRB"'
        )
    return [_BY_LETTER[letter] for letter in letters]


def read_map(table: Table, file: Value, channels: int) -> Layout:
    if file.path().suffix.lower() == ".json":
        return _from_ledmap(table, file, channels)
    sides = table.get("width"), table.get("height")
    table.finish()
    most_x, most_y = (side.integer(1, LONGEST_SIDE) if side else LONGEST_SIDE for side in sides)
    places = np.full((3, channels), UNUSED)
    line_of: dict[int, int] = {}
    rows = read_sheet(file.path(), what="map", columns=("channel", "x", "y"), optional=("color",))
    for row in rows:
        channel = row.integer("channel", channels - 1)
        if line_of.setdefault(channel, row.line) != row.line:
            row.fail(f"channel {channel} is already placed on line {line_of[channel]}")
        if (name := row.cells.get("color", "white").lower()) not in _BY_NAME:
            row.fail(f"color must be R, G, B or W, not {row.cells['color'][:40]!r}")
        if (colour := _BY_NAME[name]) != UNUSED:
            places[:, channel] = row.integer("x", most_x - 1), row.integer("y", most_y - 1), colour
    x, y, colours = places
    if x.max() == UNUSED:
        file.fail(f"{file.path()} places no channel; add rows under its header")
    width = most_x if sides[0] else int(x.max()) + 1
    height = most_y if sides[1] else int(y.max()) + 1
    if width * height > MOST_MAPPED_PIXELS:
        file.fail(
            f"the map spans {width} × {height} pixels, and may span {MOST_MAPPED_PIXELS:,} "
            "at most; use coarser coordinates"
        )
    return Layout(width, height, x, y, colours)


def _from_ledmap(table: Table, file: Value, channels: int) -> Layout:
    """An LED of the map is a pixel, which has a channel for each of the table's `colors`."""
    path, colours = file.path(), _read_colours(table)
    ledmap = read_ledmap(path)
    width, height = (
        value.integer(1, LONGEST_SIDE) if (value := table.get(key)) else stated
        for key, stated in (("width", ledmap.width), ("height", ledmap.height))
    )
    table.finish()
    if not ledmap.pixel_of_led:
        file.fail(f"{path} places no LED")
    if not all(side is None or 0 < side <= LONGEST_SIDE for side in (width, height)):
        file.fail(f"the width and the height in {path} must be from 1 to {LONGEST_SIDE}")
    width = width or ledmap.pixels // (height or 1) or 1
    height = height or -(-ledmap.pixels // width)
    if not ledmap.pixels == width * height <= MOST_MAPPED_PIXELS:
        file.fail(
            f"{path} has {ledmap.pixels} entries for {width} × {height} pixels; it needs one for "
            f"each, with -1 for a gap, and may have {MOST_MAPPED_PIXELS:,} at most"
        )
    leds = max(ledmap.pixel_of_led) + 1
    if leds * len(colours) > channels:
        file.fail(
            f"{path} names LED {leds - 1}, and the device has {channels // len(colours)} LEDs of "
            f"{len(colours)} channel(s), counted from 0"
        )
    if not table.get("colors") and 3 * leds <= channels:
        _log.warning('%s: each LED is taken to be white; if not, add colors = "RGB"', path)
    places = np.full((3, channels), UNUSED)
    led, pixel = np.array(list(ledmap.pixel_of_led.items())).T
    for offset, colour in enumerate(colours):
        if colour != UNUSED:
            own = led * len(colours) + offset
            places[0, own], places[1, own], places[2, own] = pixel % width, pixel // width, colour
    return Layout(width, height, places[0], places[1], places[2])


class LedMap(NamedTuple):
    """WLED's `ledmap.json`, which names each pixel's LED, row by row from the top left."""

    width: int | None
    height: int | None
    pixels: int
    pixel_of_led: dict[int, int]


def _fail(path: Path, problem: str) -> NoReturn:
    raise InputError(f"{path}: {problem}")


def _read_json(path: Path) -> object:
    def unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
        members = [(key.strip().lower(), value) for key, value in pairs]
        for key, count in Counter(key for key, _ in members).items():
            if count > 1:
                _fail(path, f"{key[:40]!r} is given twice; keep one")
        return dict(members)

    text = read_text(path, what="map", limit_bytes=LARGEST_SHEET_BYTES)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        _fail(path, "this is not JSON that can be read")


def read_gaps(path: Path) -> list[int] | None:
    """WLED's gap file, or None for another kind of map.

    A pixel's entry is -1 where the wiring has no LED, 0 for an LED that stays dark, or else 1.
    """
    if path.suffix.lower() != ".json" or not isinstance(root := _read_json(path), list):
        return None
    for index, entry in enumerate(root):
        if isinstance(entry, bool) or entry not in (-1, 0, 1):
            _fail(
                path,
                f"entry {index} of a gap file must be -1, 0 or 1, not {json.dumps(entry)[:40]}; "
                + _LEDMAP_FORM,
            )
    if 1 not in root:
        _fail(path, "this gap file uses no LED")
    return [int(entry) for entry in root]


def read_ledmap(path: Path) -> LedMap:
    root = _read_json(path)
    if not isinstance(root, dict) or not isinstance(root.get("map"), list):
        _fail(path, _LEDMAP_FORM)

    def whole(value: object, what: str) -> int:
        if isinstance(value, float) and value.is_integer():
            return int(value)
        if isinstance(value, bool) or not isinstance(value, int):
            _fail(path, f"{what} must be a whole number, not {json.dumps(value)[:40]}")
        return value

    pixel_of_led: dict[int, int] = {}
    repeated: list[int] = []
    for pixel, entry in enumerate(root["map"]):
        led = whole(entry, f"entry {pixel} of the map")
        if 0 <= led != _GAP:
            repeated += [led] * (led in pixel_of_led)
            pixel_of_led[led] = pixel
    if repeated:
        _log.warning(
            "%s names LED %d%s twice, and the last entry counts; use -1 for a gap",
            path,
            repeated[0],
            f" and {len(repeated) - 1} more" * (len(repeated) > 1),
        )
    width, height = (whole(root[key], key) if key in root else None for key in ("width", "height"))
    return LedMap(width, height, len(root["map"]), pixel_of_led)

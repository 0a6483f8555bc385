"""The animations that the demo plays, and the GIF of their light as LEDs on a dark panel."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from ...picture.curves import SRGB, Light
from ...picture.files import save_gif
from ...picture.picture import Picture

_KNOT_PIXELS = 128
_THREAD_RADIUS = 7
_TOWARDS_LAMP = np.array([-0.3, -0.4, 0.866])

_FRAME_MS = 60
_SIZE = (776, 380)
_PANEL = (13, 15, 19)
_UNLIT = np.array([26, 28, 33])
_LETTERING = (150, 156, 166)
_FOOTER = "ledloom: light modelled from the pins of the simulated gateware"

Pixels = NDArray[np.uint8]


def _knot(phase: float, *, coloured: bool = False) -> Picture:
    """A trefoil knot of thread, which turns by a third."""
    along = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    reach = 36 + 18 * np.cos(3 * along)
    angle = 2 * along + phase * 2 * np.pi / 3
    centres = zip(
        _KNOT_PIXELS / 2 + reach * np.cos(angle),
        _KNOT_PIXELS / 2 + reach * np.sin(angle),
        16 * np.sin(3 * along),
        0.7 + 0.3 * np.sin(3 * along),
        strict=True,
    )
    light = np.zeros((_KNOT_PIXELS, _KNOT_PIXELS))
    nearest = np.full_like(light, -np.inf)
    # The thread is a string of overlapping balls, and each pixel shows the nearest.
    for x, y, z, shine in centres:
        box = tuple(slice(int(c) - _THREAD_RADIUS, int(c) + _THREAD_RADIUS + 2) for c in (y, x))
        rows, columns = np.mgrid[box]
        across, down = (columns - x) / _THREAD_RADIUS, (rows - y) / _THREAD_RADIUS
        out = np.sqrt((1 - across**2 - down**2).clip(0))
        depth = np.where(out > 0, z + out * _THREAD_RADIUS, -np.inf)
        facing = (np.dstack([across, down, out]) @ _TOWARDS_LAMP).clip(0)
        shade = shine * (0.015 + 0.985 * facing**2.5)
        light[box] = np.where(depth > nearest[box], shade, light[box])
        nearest[box] = np.maximum(nearest[box], depth)
    if not coloured:
        return _frame(light[..., None])
    down, across = np.indices(light.shape) - _KNOT_PIXELS / 2
    return _frame(light[..., None] * _hues(np.arctan2(down, across)))


def _rainbow(phase: float, width: int, height: int) -> Picture:
    """Bands of colour that drift and swell."""
    y, x = np.mgrid[:height, :width]
    place = (x + y / 2) / width
    swell = 0.65 + 0.35 * np.sin(2 * np.pi * (y / height - place + 2 * phase))
    return _frame(_hues(2 * np.pi * (place - phase)) * swell[..., None] ** 2)


def _comet(phase: float, width: int) -> Picture:
    """A head that runs along a row, with a tail that fades through the dimmest levels."""
    behind = (phase - np.arange(width) / width) % 1
    return _frame(np.exp(-9 * behind)[None, :, None])


def _breath(phase: float) -> Picture:
    return _frame(np.full((1, 1, 1), 0.5 - 0.5 * np.cos(2 * np.pi * phase)))


def _hues(angles: Light) -> Light:
    waves: Light = np.cos(angles[..., None] - np.array([0, 2, 4]) * np.pi / 3)
    return (0.5 + 0.5 * waves) ** 2


def _frame(light: Light) -> Picture:
    return Picture.of_array(SRGB.encode(light))


# Each device's picture, at a phase from 0 to 1.
ANIMATIONS: dict[str, Callable[[float], Picture]] = {
    "wall": _knot,
    "panel": partial(_rainbow, width=16, height=8),
    "hub75": partial(_knot, coloured=True),
    "bar": partial(_comet, width=32),
    "backlight": _breath,
    "ring": partial(_rainbow, width=12, height=1),
    "keys": partial(_rainbow, width=6, height=4),
}


class _Spot(NamedTuple):
    """Where a device is drawn. Single-colour LEDs are given a `tint`."""

    caption: str
    left: int
    top: int
    pitch: int
    tint: tuple[float, float, float] = (1, 1, 1)
    ring: bool = False


_SPOTS = {
    "wall": _Spot("256 x IS31FL3726: 4096 channels, 12 bits", 16, 32, 4, (1, 0.74, 0.3)),
    "panel": _Spot("24 x IS31FL3726, RGB", 296, 32, 16),
    "bar": _Spot("2 x SN3726", 296, 194, 8, (0.4, 1, 0.6)),
    "ring": _Spot("IS31FL3236A", 296, 238, 16, ring=True),
    "keys": _Spot("IS31FL3746A", 456, 238, 16),
    "backlight": _Spot("IS31BL3212", 456, 332, 20),
    "hub75": _Spot("HUB75 panel: 64 x 64 RGB, 32 rows", 568, 32, 3),
}


def write_gif(path: Path, pictures: Mapping[str, Sequence[Pixels]]) -> None:
    """`pictures` has every frame of each of the demo's devices."""
    backdrop = Image.new("RGB", _SIZE, _PANEL)
    pen = ImageDraw.Draw(backdrop)
    font = ImageFont.load_default(12)
    for spot in _SPOTS.values():
        pen.text((spot.left, spot.top - 18), spot.caption, _LETTERING, font)
    pen.text((16, _SIZE[1] - 22), _FOOTER, _LETTERING, font)

    def draw(number: int) -> Image.Image:
        frame = backdrop.copy()
        for name, spot in _SPOTS.items():
            _draw_leds(ImageDraw.Draw(frame), spot, pictures[name][number])
        return frame

    # With one palette for all, a frame stores only the pixels that changed.
    count = len(pictures["wall"])
    specimens = np.vstack([np.asarray(draw(number * count // 6)) for number in range(4)])
    palette = Image.fromarray(specimens).quantize(160, Image.Quantize.MAXCOVERAGE)
    images = (
        draw(number).quantize(palette=palette, dither=Image.Dither.NONE) for number in range(count)
    )
    save_gif(path, images, _FRAME_MS)


def _draw_leds(pen: ImageDraw.ImageDraw, spot: _Spot, pixels: Pixels) -> None:
    height, width, _ = pixels.shape
    y, x = np.mgrid[:height, :width].reshape(2, -1) * spot.pitch
    if spot.ring:
        angle = np.linspace(0, 2 * np.pi, width, endpoint=False)
        x, y = (3 * spot.pitch * (1 + np.array([np.sin(angle), -np.cos(angle)]))).round()
    lit = pixels.reshape(-1, 3) / 255 * spot.tint
    colours = (_UNLIT + lit * (255 - _UNLIT)).round().astype(int).tolist()
    shape, across = (
        (pen.ellipse, spot.pitch - 4) if spot.pitch > 8 else (pen.rectangle, spot.pitch - 2)
    )
    for left, top, colour in zip(x + spot.left, y + spot.top, colours, strict=True):
        shape((left, top, left + across, top + across), tuple(colour))

"""Draw each device's light as LEDs on a dark panel, and save the frames as a GIF."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from ...base.outputs import PICTURE_MARK

FRAME_MS = 60

_SIZE = (776, 380)
_PANEL = (13, 15, 19)
_UNLIT = np.array([26, 28, 33])
_LETTERING = (150, 156, 166)
_FOOTER = "ledloom: light modelled from the pins of the simulated gateware"

Pixels = NDArray[np.uint8]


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
    first, *others = (
        draw(number).quantize(palette=palette, dither=Image.Dither.NONE) for number in range(count)
    )
    first.save(
        path,
        "GIF",
        save_all=True,
        append_images=others,
        duration=FRAME_MS,
        loop=0,
        comment=PICTURE_MARK,
    )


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

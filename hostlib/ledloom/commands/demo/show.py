"""Play the demo's animation on three virtual boards, and gather what their pins did."""

import logging
import multiprocessing
import signal
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...base.levels import Levels
from ...picture.curves import SRGB, Light
from ...picture.picture import Picture
from ...pins.rules import Finding
from ...rigfile import RigConfig, loads
from .camera import Camera
from .poster import Pixels

_log = logging.getLogger(__name__)

_KNOT_PIXELS = 128
_THREAD_RADIUS = 7
_TOWARDS_LAMP = np.array([-0.3, -0.4, 0.866])

FRAMES = 24

_WALL = """
[devices.wall]
chip = "IS31FL3726"
lanes = 8
chips = 32
clock = "20 MHz"
layout = { width = 64, height = 64 }
"""
_ALL_PARTS = """
[devices.panel]
chip = "IS31FL3726"
lanes = 4
chips = 6
layout = { width = 16, height = 8, colors = "RGB" }

[devices.bar]
chip = "SN3726"
lanes = 1
chips = 2

[devices.backlight]
chip = "IS31BL3212"

[devices.ring]
chip = "IS31FL3236A"
address = 0x3C
layout = { width = 12, colors = "RGB" }

[devices.keys]
chip = "IS31FL3746A"
address = 0x60
layout = { width = 6, height = 4, colors = "RGB" }
"""
_PANEL = """
link = "virtual:spi"

[devices.hub75]
chip = "HUB75"
width = 64
height = 64
clock = "20 MHz"
enable_width = 50
shortest_flash = 50
delays = { latch_on = 30, latch_off = 30, enable_on = 30, enable_off = 30 }
"""
_BOARDS = {
    "a wall of 64 × 64 LEDs": _WALL,
    "every Lumissil part": _ALL_PARTS,
    "a HUB75 panel": _PANEL,
}


def knot(phase: float, *, coloured: bool = False) -> Picture:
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


def rainbow(phase: float, width: int, height: int) -> Picture:
    """Bands of colour that drift and swell."""
    y, x = np.mgrid[:height, :width]
    place = (x + y / 2) / width
    swell = 0.65 + 0.35 * np.sin(2 * np.pi * (y / height - place + 2 * phase))
    return _frame(_hues(2 * np.pi * (place - phase)) * swell[..., None] ** 2)


def comet(phase: float, width: int) -> Picture:
    """A head that runs along a row, with a tail that fades through the dimmest levels."""
    behind = (phase - np.arange(width) / width) % 1
    return _frame(np.exp(-9 * behind)[None, :, None])


def breath(phase: float) -> Picture:
    return _frame(np.full((1, 1, 1), 0.5 - 0.5 * np.cos(2 * np.pi * phase)))


def _hues(angles: Light) -> Light:
    waves: Light = np.cos(angles[..., None] - np.array([0, 2, 4]) * np.pi / 3)
    return (0.5 + 0.5 * waves) ** 2


def _frame(light: Light) -> Picture:
    return Picture.of_array(SRGB.encode(light))


_ANIMATIONS: dict[str, Callable[[float], Picture]] = {
    "wall": knot,
    "panel": partial(rainbow, width=16, height=8),
    "hub75": partial(knot, coloured=True),
    "bar": partial(comet, width=32),
    "backlight": breath,
    "ring": partial(rainbow, width=12, height=1),
    "keys": partial(rainbow, width=6, height=4),
}


@dataclass(frozen=True)
class ChainFigures:
    name: str
    part: str
    channels: int
    depth: int
    refresh_hz: float
    duty: float


@dataclass
class Outcome:
    """All of it comes from the pins."""

    pictures: dict[str, list[Pixels]] = field(default_factory=dict)
    chains: list[ChainFigures] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    wall_frames_per_second: float = 0.0


def run_demo() -> Outcome:
    """Each board is built and run by a process of its own."""
    _log.info("Starting three virtual boards: %s.", "; ".join(_BOARDS))
    # Ctrl-C reaches the workers too, and only this process has anything to say about it.
    quietly = signal.SIGINT, signal.SIG_DFL
    with multiprocessing.get_context("fork").Pool(len(_BOARDS), signal.signal, quietly) as pool:
        wall, *others = pool.map(_run_board, _BOARDS, chunksize=1)
    for other in others:
        wall.pictures |= other.pictures
        wall.chains += other.chains
        wall.findings += other.findings
    return wall


def _run_board(title: str) -> Outcome:
    outcome = Outcome()
    with closing(Camera(config := loads(_BOARDS[title]))) as camera:
        _film(title, config, camera, outcome)
        if "wall" in config.devices:
            _log.info("%s: whole frames, as fast as the UART carries them", title)
            outcome.wall_frames_per_second = camera.frames_per_second("wall")
        outcome.findings = camera.monitor.findings()
    return outcome


def _film(title: str, config: RigConfig, camera: Camera, outcome: Outcome) -> None:
    """Add the board's pictures and figures to `outcome`."""
    for number in range(FRAMES):
        levels: dict[str, Levels] = {}
        for name in config.devices:
            levels |= config.canvas(name).levels_of_picture(_ANIMATIONS[name](number / FRAMES))
        for name, light in camera.photograph(levels).items():
            outcome.pictures.setdefault(name, []).append(config.devices[name].layout.render(light))
        if (number + 1) % 8 == 0:
            _log.info("%s: frame %d of %d", title, number + 1, FRAMES)
    for name, refresh_hz in camera.refresh_hz.items():
        settings = config.devices[name].settings
        depth, duty = settings.max_level.bit_length(), float(camera.full_light[name].min())
        duty *= config.schedules[name].rows
        outcome.chains.append(
            ChainFigures(name, settings.part, settings.channels, depth, refresh_hz, duty)
        )

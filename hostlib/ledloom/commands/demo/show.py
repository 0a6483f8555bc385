"""Play the animation on three virtual boards, and gather what their pins did."""

import logging
import multiprocessing
import signal
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from ...levels import Levels
from ...models import Finding
from ...picture.picture import Picture
from ...rigfile import RigConfig, loads
from . import animation
from .camera import Camera
from .poster import Pixels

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
_ANIMATIONS: dict[str, Callable[[float], Picture]] = {
    "wall": animation.knot,
    "panel": partial(animation.rainbow, width=16, height=8),
    "hub75": partial(animation.knot, coloured=True),
    "bar": partial(animation.comet, width=32),
    "backlight": animation.breath,
    "ring": partial(animation.rainbow, width=12, height=1),
    "keys": partial(animation.rainbow, width=6, height=4),
}

_log = logging.getLogger(__name__)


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

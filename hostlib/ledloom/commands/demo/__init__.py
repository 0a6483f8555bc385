"""`ledloom demo`: the main job, with no file and no hardware."""

import argparse
import logging
import multiprocessing
import signal
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from ...base.columns import columns
from ...base.errors import InputError
from ...base.levels import Levels
from ...base.outputs import PICTURE_MARK, keep_users_file
from ...pins.rules import Finding, Verdict, format_findings
from ...rigfile import RigConfig, loads
from .camera import Camera
from .pictures import ANIMATIONS, Pixels, write_gif

_log = logging.getLogger(__name__)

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


@dataclass
class Measurements:
    """All of them come from the pins."""

    pictures: dict[str, list[Pixels]] = field(default_factory=dict)
    chains: list[tuple[object, ...]] = field(default_factory=list)  # a row of figures for each
    findings: list[Finding] = field(default_factory=list)
    wall_frames_per_second: float = 0.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gif",
        type=Path,
        default=Path("ledloom-demo.gif"),
        metavar="FILE",
        help="where to write the modelled light (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    _check_writable(arguments.gif)
    seen = run_demo()
    write_gif(arguments.gif, seen.pictures)

    heading = ("chain", "part", "channels", "bits", "refresh", "duty in its row's turn")
    rows = [heading, *seen.chains]
    violations = sum(finding.verdict is Verdict.VIOLATED for finding in seen.findings)
    print(f"\n{format_findings(seen.findings)}\n\n{columns(rows)}\n")
    print(f"Picture rate of the wall: {seen.wall_frames_per_second:.0f} a second over the UART")
    print(f"Timing violations from power-on: {violations}")
    print(f"The modelled light is in {arguments.gif}")
    print("All this is measured at the pins of the simulated gateware, and none of it on silicon.")
    return 1 if violations else 0


def _check_writable(path: Path) -> None:
    """Fail now rather than after the simulation, and leave no empty file behind."""
    keep_users_file(path, "a picture", PICTURE_MARK)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        existed = path.exists()
        path.open("ab").close()
        if not existed:
            path.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --gif") from None


def run_demo() -> Measurements:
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


def _run_board(title: str) -> Measurements:
    seen = Measurements()
    with closing(Camera(config := loads(_BOARDS[title]))) as camera:
        _film(title, config, camera, seen)
        if "wall" in config.devices:
            _log.info("%s: whole frames, as fast as the UART carries them", title)
            seen.wall_frames_per_second = camera.frames_per_second("wall")
        seen.findings = camera.monitor.findings()
    return seen


def _film(title: str, config: RigConfig, camera: Camera, seen: Measurements) -> None:
    """Add the board's pictures and figures to `seen`."""
    for number in range(FRAMES):
        levels: dict[str, Levels] = {}
        for name in config.devices:
            levels |= config.canvas(name).levels_of_picture(ANIMATIONS[name](number / FRAMES))
        for name, light in camera.photograph(levels).items():
            seen.pictures.setdefault(name, []).append(config.devices[name].layout.render(light))
        if (number + 1) % 8 == 0:
            _log.info("%s: frame %d of %d", title, number + 1, FRAMES)
    for name, refresh_hz in camera.refresh_hz.items():
        settings = config.devices[name].settings
        depth, duty = settings.max_level.bit_length(), float(camera.full_light[name].min())
        duty *= config.schedules[name].rows
        rate, share = f"{refresh_hz:.1f} Hz", f"{duty:.1%}"
        seen.chains.append((name, settings.part, settings.channels, depth, rate, share))

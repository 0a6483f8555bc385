"""The host's CPU time for a frame on eight boards, beside eight frames on one.

Each board has the reference rig, and every channel changes in every frame.
A stand-in acknowledges the packets, and its share of the time is in both figures.
"""

import logging
import tempfile
import time
from pathlib import Path

import numpy as np

from ledloom import LinkError, Rig
from ledloom.rig.backends import Board, Boards
from ledloom.rig.backends.crew import Buffered, SpooledPort
from ledloom.rigfile import load

from . import Figure
from .instant_port import InstantPort

BOARDS = 8
_RUNS = 15


class InstantUart(InstantPort):
    def write_some(self, data):
        self.write(data)
        return len(data)


class PacedUart(InstantUart):
    """Its replies come once the bytes before them would have crossed the wire."""

    _free_at_s = 0.0

    def write(self, data):
        super().write(data)
        self._free_at_s = max(self._free_at_s, self.now) + len(data) / self.bytes_per_second

    def read(self, timeout_s):
        left_s = self._free_at_s - self.now
        if left_s > 0 and timeout_s:
            time.sleep(min(left_s, timeout_s))
        return super().read(0) if left_s <= timeout_s else b""


class FailingUart(PacedUart):
    fault = None

    def open(self):
        if self.fault == "unplugged":
            raise LinkError("it is unplugged")
        super().open()

    def write(self, data):
        if self.fault == "unplugged":
            raise LinkError("it is unplugged")
        if not self.fault:
            super().write(data)

    def read(self, timeout_s):
        if self.fault:
            time.sleep(timeout_s)
        return b"" if self.fault else super().read(timeout_s)


class PacedSpi(InstantPort):
    """A write lasts as long as its transfer."""

    def write(self, data):
        super().write(data)
        time.sleep(len(data) / self.bytes_per_second)


def run():
    for title, link, port, frames, show in (
        ("UART that takes no time", "virtual", InstantUart, 100, _set),
        ("UART at 6 Mbaud", "virtual", PacedUart, 20, _set),
        ("UART at 6 Mbaud, with `draw`", "virtual", PacedUart, 20, _draw),
        ("SPI at 30 MHz", "virtual:spi", PacedSpi, 50, _set),
    ):
        with tempfile.TemporaryDirectory() as folder:
            wall = _wall(Path(folder), link)
        one = wall.boards[0]
        with _rig(wall, map(port, wall.boards)) as many, Rig(one, port=port(one)) as single:
            runs = [[_seconds(rig, show, frames) for rig in (many, single)] for _ in range(_RUNS)]
        (many_cpu_s, many_s), (one_cpu_s, one_s) = np.median(runs, axis=0)
        yield Figure(
            title,
            f"{1e6 * many_cpu_s:.0f} µs, or {many_cpu_s / one_cpu_s / BOARDS:.2f} times",
            f"{1e6 * BOARDS * one_cpu_s:.0f} µs for {BOARDS} frames on one",
            "1.2 times",
        )
        if port is not InstantUart and show is _set:
            yield Figure("  frames a second", f"{1 / many_s:.0f}", f"{1 / one_s:.0f} on one board")
    yield from map(_failure, ("unplugged", "silent"))


def _failure(fault):
    logging.getLogger(Boards.__module__).setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        wall = _wall(Path(folder), "virtual")
    ports = {board.path: FailingUart(board) for board in wall.boards}
    with _rig(wall, ports.values()) as rig:
        show, frames_ms = _set(rig), []
        for number in range(400):
            if number == 100:
                ports[wall.boards[0].path].fault = fault
            start_s = time.perf_counter()
            show(number)
            frames_ms.append(1e3 * (time.perf_counter() - start_s))
        assert len(rig.absent) == 1
    well, failed = (
        f"{np.mean(part):.1f} ms a frame, and {max(part):.0f} ms at most"
        for part in (frames_ms[1:100], frames_ms[100:])
    )
    return Figure(f"One of the UARTs is {fault}", failed, f"{well} before that")


def _rig(wall, ports):
    ports = [SpooledPort(port) if isinstance(port, Buffered) else port for port in ports]
    boards = [Board(b, b.devices, port) for b, port in zip(wall.boards, ports, strict=True)]
    return Rig(wall, Boards(wall, boards).opened())


def _wall(folder, link):
    names = [f"board{number}" for number in range(BOARDS)]
    for name in names:
        (folder / f"{name}.toml").write_text(
            f'link = "{link}"\n[devices.{name}]\nchip = "IS31FL3726"\nlanes = 8\nchips = 32\n'
            "layout = { width = 64, height = 64 }"
        )
    places = ", ".join(f"{name} = [{64 * number}, 0]" for number, name in enumerate(names))
    path = folder / "wall.toml"
    path.write_text(f"rigs = {[f'{n}.toml' for n in names]}\ndisplays.wall.place = {{ {places} }}")
    return load(path)


def _set(rig):
    levels = np.random.default_rng(0).integers(0, 4096, (2, 4096), np.uint16)

    def show(number):
        for device in rig.devices.values():
            device.set(levels[number % 2])
        rig.show()

    return show


def _draw(rig):
    (canvas,) = (rig[each.name] for each in rig.config.canvases())
    pictures = np.random.default_rng(0).integers(0, 256, (2, 64, canvas.width, 3), np.uint8)

    def show(number):
        canvas.draw(pictures[number % 2])
        rig.show()

    return show


def _seconds(rig, make_show, frames):
    """The CPU time of all threads and the time that passes, for each frame."""
    show = make_show(rig)
    start = np.array([time.process_time(), time.perf_counter()])
    for number in range(frames):
        show(number)
    rig.wait(0)
    return (np.array([time.process_time(), time.perf_counter()]) - start) / frames

"""What the host costs, through each interface that users call.

The modules that it draws on describe their own rows. The library's times are CPU time, the best of
five runs, down to a `write` to /dev/null. They include making up the board's replies.
"""

import time
from pathlib import Path

import numpy as np

from ledloom import Rig
from ledloom.rigfile import load, loads
from ledloom_gateware.clock import CLOCK_HZ
from support import REFERENCE
from support.chain import panel_text

from . import Figure, media, patches, serving
from .instant_port import open_instant
from .serving import ratio, two_frames


def run():
    yield from patches.figures()
    yield from serving.figures()
    yield from media.figures()
    yield from _library()
    yield _virtual_board()


def _library():
    with open_instant(load(REFERENCE)) as rig, Path("/dev/null").open("wb", buffering=0) as sink:
        set_s = _frame_seconds(rig, rig["wall"].set, two_frames(rig))
        write_s = _cpu_seconds(lambda: sink.write(bytes(6144)), 1000)
    yield Figure(
        "`set` and `show`, 4096 channels",
        f"{1e3 * set_s:.2f} ms",
        f"{1e3 * write_s:.4f} ms to write the bytes",
    )
    pictures = np.random.default_rng(0).integers(0, 256, (2, 128, 128, 3), np.uint8)
    with open_instant(loads(panel_text(128, 2, 10))) as rig:
        wall, levels = rig["wall"], two_frames(rig)
        set_s = _frame_seconds(rig, wall.set, levels)
        for name, frames in (("colour", pictures), ("grey", pictures[..., 0].copy())):
            drawn_s = _frame_seconds(rig, wall.draw, frames)
            yield ratio(f"`draw`, 128 × 128 pixels in {name}", drawn_s, set_s, "from `set`")
        rig.dimmer = 0.5
        dimmed_s = _frame_seconds(rig, wall.set, levels)
        yield ratio("`set`, the same panel dimmed", dimmed_s, set_s, "undimmed")


def _virtual_board():
    with Rig(load(REFERENCE)) as rig:
        rig["wall"].set(two_frames(rig)[0])
        rig.show()
        rig.wait(0)
        rate = 0.05 * CLOCK_HZ / _cpu_seconds(lambda: rig.wait(0.05), 1)
    return Figure(
        "The virtual board, reference rig",
        f"{rate / 1e6:.1f} M cycles/s",
        f"{CLOCK_HZ / 1e6} M in real time",
    )


def _frame_seconds(rig, stage, frames):
    def each_frame():
        for frame in frames:
            stage(frame)
            rig.show()

    return _cpu_seconds(each_frame, 100) / len(frames)


def _cpu_seconds(action, repeats):
    def once():
        start = time.process_time()
        for _ in range(repeats):
            action()
        return (time.process_time() - start) / repeats

    return min(once() for _ in range(5))

"""The memory of `ledloom serve` over 100,000 frames of a playlist.

The real service plays a picture, an animation, a video, a text and a missing file on the reference
rig, down to the link's packets, which a port acknowledges at once. The playlist's clock skips each
wait, and moves on once the frame has been sent. Counting starts after 10,000 frames.

The baseline is a program that draws and shows as many frames. Each runs in a fresh process.
"""

import asyncio
import gc
import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

from ledloom import rigfile
from ledloom.rig.rig import Rig
from ledloom.service import playlist
from ledloom.service.serve import serve

from . import Figure
from .bench_service import REFERENCE, ROOT
from .instant_port import reporting_to

WARM_UP, FRAMES = 10_000, 100_000
PLAY = """service.play = [
  { file = "still.png" }, { file = "moving.gif", seconds = 20 }, { file = "clip.mp4" },
  { file = "missing.png" }, { text = "Open from nine until late", seconds = 20 },
]
"""


class Counter:
    def __init__(self):
        self.frames, self.marks = 0, []

    def count(self, _frame) -> None:
        self.frames += 1
        if self.frames in (WARM_UP, WARM_UP + FRAMES):
            gc.collect()
            kib = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
            self.marks.append([int(kib), sys.getallocatedblocks()])


def measure_service(folder: Path) -> list[list[int]]:
    noise = np.random.default_rng(0).integers(256, size=(10, 64, 64), dtype=np.uint8)
    first, *others = map(Image.fromarray, noise)
    first.save(folder / "still.png")
    first.save(folder / "moving.gif", save_all=True, append_images=others, duration=40)
    source = "-v error -f lavfi -i testsrc2=128x128:d=20 -preset ultrafast"
    subprocess.run(["ffmpeg", *source.split(), folder / "clip.mp4"], check=True)
    (path := folder / "rig.toml").write_text(PLAY + REFERENCE.read_text())
    sent, counter = threading.Event(), Counter()

    def on_sent(frame) -> None:
        counter.count(frame)
        sent.set()
        if counter.frames == WARM_UP + FRAMES:
            os.kill(os.getpid(), signal.SIGTERM)

    class HurriedPlaylist(playlist.Playlist):
        now = 0.0

        def wait(self, seconds):
            self.now += seconds
            super().wait(0)

        def show(self, levels):
            sent.clear()
            super().show(levels)
            sent.wait(1)

    playlist.Playlist = HurriedPlaylist
    asyncio.run(serve([path], on_ready=lambda configs: None, open_boards=reporting_to(on_sent)))
    return counter.marks


def measure_program(folder: Path) -> list[list[int]]:
    config, counter = rigfile.load(REFERENCE), Counter()
    with Rig(config, reporting_to(counter.count)(config)) as rig:
        for frame in range(WARM_UP + FRAMES):
            rig["wall"].draw([[frame % 256]])
            rig.show()
    return counter.marks


def run() -> Iterator[Figure]:
    texts = []
    for name in ("measure_service", "measure_program"):
        output = subprocess.check_output([sys.executable, "-m", __name__, name], cwd=ROOT)
        (kib, blocks), (last_kib, last_blocks) = json.loads(output)
        texts.append(
            f"{kib * 1024 / 1e6:.1f} MB, then {last_kib * 1024 / 1e6:.1f} MB "
            f"({last_blocks - blocks:+} Python blocks)"
        )
    yield Figure(f"{FRAMES:,} frames", texts[0], f"{texts[1]} for a program", "level")


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(globals()[sys.argv[1]](Path(scratch))))

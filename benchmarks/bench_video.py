"""Decoding a video of 640 × 360 pixels for the 64 × 64 panel, at two lengths."""

import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

from ledloom.playback import read_file
from ledloom.rigfile import load
from support import PANEL

from . import Figure


def _decode(path, devices):
    start = time.perf_counter()
    frames = sum(bool(dict(scene.levels)) for scene in read_file(path, devices))
    return frames / (time.perf_counter() - start)


def run():
    devices = load(PANEL).canvases()
    for seconds in (4, 40):
        with tempfile.TemporaryDirectory() as folder:
            path, ffmpeg = Path(folder, "clip.mp4"), ["ffmpeg", "-v", "error"]
            source = f"-f lavfi -i testsrc2=640x360:d={seconds} -preset ultrafast"
            subprocess.run([*ffmpeg, *source.split(), path], check=True)
            start = time.perf_counter()
            subprocess.run([*ffmpeg, "-i", path, "-f", "null", "-"], check=True)
            alone_hz = 25 * seconds / (time.perf_counter() - start)
            rate_hz = _decode(path, devices)
            tracemalloc.start()
            _decode(path, devices)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        measured = f"{rate_hz:.0f} frames/s, at most {peak / 1e6:.1f} MB"
        yield Figure(f"{seconds} s", measured, f"{alone_hz:.0f} frames/s for ffmpeg alone")

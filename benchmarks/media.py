"""Videos, playlists, `plan --layout` and the UART, as rows of the host's table.

Times are CPU time, with that of child processes, and the least of three turns. The video is H.264
of the kind that is quickest to decode, played on the 64 × 64 panel. The UART's frames are counted
at the virtual board's pins, in simulated time.
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from ledloom.commands.doctor.examine import examine
from ledloom.commands.plan.figures import plan
from ledloom.rig.playback import read_file
from ledloom.rigfile import load, loads
from ledloom.service.playlist import Playlist
from support import PANEL, ROOT
from support.chain import chain_config, new_frames_per_second, random_frames, stream

from . import Figure

# The most channels that a board can hold.
LARGEST = """link = "virtual:spi"
devices.wall = { chip = "IS31FL3726", lanes = 16, chips = 1024, depth = 2 }"""
# The peak is asked of the process itself, since `wait4` would count that of its parent too.
_WITH_PEAK = "import sys; {}; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def figures():
    with tempfile.TemporaryDirectory() as folder:
        yield from _videos(Path(folder))
        yield _texts()
        yield _layout(Path(folder))
    yield _uart()


def _cpu_seconds(*jobs):
    turns = []
    for job in jobs * 3:
        start = sum(os.times()[:4])
        job()
        turns.append(sum(os.times()[:4]) - start)
    return [min(turns[index :: len(jobs)]) for index in range(len(jobs))]


def _peak_mb(code, *words):
    command = [sys.executable, "-c", _WITH_PEAK.format(code), *map(str, words)]
    return int(subprocess.check_output(command, cwd=ROOT).split()[-1]) * 1024 / 1e6


def _videos(folder):
    canvases, path = load(PANEL).canvases(), folder / "clip.mp4"
    ffmpeg = ["ffmpeg", "-v", "error", "-y"]
    for seconds in (4, 20):
        source = f"-f lavfi -i testsrc2=1280x720:d={seconds} -preset ultrafast"
        subprocess.run([*ffmpeg, *source.split(), path], check=True)
        ours, alone = _cpu_seconds(
            lambda: sum(len(scene.levels) for scene in read_file(path, canvases)),
            lambda: subprocess.run([*ffmpeg, "-i", path, "-f", "null", "-"], check=True),
        )
        yield Figure(
            f"A 1280 × 720 video of {seconds} s",
            f"{ours:.2f} s, {ours / alone:.1f} times",
            f"{alone:.2f} s for ffmpeg to decode it",
            "2.5 times",
        )


def play_texts(count):
    """One round, in which each text shows its first frame."""
    words = "Open from nine until late. " * 40
    entries = "".join(f'{{ text = "{n} {words}", seconds = 0.001 }},' for n in range(count))
    config, shown = (
        loads(f"service.play = [{entries}]\n{PANEL.read_text()}"),
        threading.Semaphore(0),
    )
    playlist = Playlist(config, lambda levels: levels and shown.release(), lambda devices: False)
    assert all(shown.acquire(timeout=60) for _ in range(count))
    playlist.close()


def _texts():
    many, few = (_peak_mb(f"import {__name__} as m; m.play_texts({count})") for count in (200, 2))
    return Figure("A playlist of 200 long texts", f"{many:.0f} MB", f"{few:.0f} MB for 2", "level")


def _layout(folder):
    (rig := folder / "rig.toml").write_text(LARGEST)
    command, peaks = "from ledloom.commands.cli import main; assert not main(sys.argv[1:])", []
    drawn, plain = _cpu_seconds(
        lambda: peaks.append(
            _peak_mb(command, "plan", rig, "--layout", "--plot", folder / "a.png")
        ),
        lambda: peaks.append(_peak_mb(command, "plan", rig)),
    )
    return Figure(
        "`plan --layout` for 16 × 1024 chips",
        f"{drawn:.2f} s, {peaks[-2]:.0f} MB",
        f"{plain:.2f} s, {peaks[-1]:.0f} MB for `plan`",
        "3 s, 120 MB",
    )


def _uart():
    usual = chain_config()
    advice = next(each.text for each in examine(usual) if each.subject == "link")
    advised = chain_config(top=re.search(r"baud = \d+", advice)[0])
    fast, slow = (
        new_frames_per_second(*stream(config, random_frames(config, 24)))
        for config in (advised, usual)
    )
    promised = plan(usual)["devices"]["wall"]["with_faster_links"][0]["frames_per_second"]
    return Figure(
        "The UART at the rate that `doctor` names",
        f"{fast:.0f} frames/s",
        f"{slow:.0f} frames/s by default",
        f"{promised:.0f} frames/s, says `plan`",
    )

"""What many tests share."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
REFERENCE = ROOT / "examples/wall.toml"
SCANNED = ROOT / "examples/scanned.toml"
PANEL = ROOT / "examples/panel.toml"
ALL_PARTS = ROOT / "examples/all-parts.toml"
OWN_BOARD = ROOT / "examples/own-board.toml"


def own_board(mhz=16, fpga="iCE40UP5K-SG48", pin=35):
    return f'board = {{ fpga = "{fpga}", oscillator = "{mhz} MHz", oscillator_pin = "{pin}" }}'


def write_rig(folder, text, name="rig.toml"):
    path = folder / name
    path.write_text(text)
    return path


def ledloom_command(*words, **options):
    """Run the command as a user would, and insist that it never shows a traceback."""
    done = subprocess.run(
        [sys.executable, "-m", "ledloom", *map(str, words)],
        capture_output=True,
        text=True,
        check=False,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def program(name, debian=None):
    """The path of a system program. Without it the test is skipped, which CI does not allow."""
    import pytest  # here, since the benchmarks use this module and measure their memory

    return shutil.which(name) or pytest.skip(f"needs {name}: sudo apt install {debian or name}")


def until(condition, what, seconds=60):
    """Call `condition` until it is true, and fail if that takes `seconds`."""
    deadline_s = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline_s, f"waited {seconds} s for {what}"
        time.sleep(0.01)

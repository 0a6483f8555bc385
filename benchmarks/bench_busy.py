"""`ledloom list`, while 8192 LEDs blink and fade on the mount, and a virtual board shows them.

The service shares one core with three busy processes. The baseline has the same LEDs at rest.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from support import ledloom_command
from support.service import BLINKING_WALL, Service

from . import Figure

TRIES = 5


def run():
    at_rest = BLINKING_WALL.replace('trigger = "timer"', "")
    busy_s, resting_s = _slowest_list_s(BLINKING_WALL), _slowest_list_s(at_rest)
    yield Figure(
        f"All 8192 LEDs named, slowest of {TRIES}",
        f"{busy_s:.1f} s",
        f"{resting_s:.1f} s at rest",
        "≤ 10 s",
    )


def _slowest_list_s(text):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        service = Service(folder, text, "--mount", folder / "leds")
        stack.callback(service.stop)
        service.said("ready")
        tasks = [int(task.name) for task in Path(f"/proc/{service.process.pid}/task").iterdir()]
        for _ in range(3):
            hog = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(hog.kill)
            tasks.append(hog.pid)
        for task in tasks:
            os.sched_setaffinity(task, [min(os.sched_getaffinity(0))])
        time.sleep(3)
        return max(_list_s() for _ in range(TRIES))


def _list_s():
    start_s = time.monotonic()
    listed = json.loads(ledloom_command("list", "--json").stdout)
    assert len(listed["leds"]) >= 8192
    return time.monotonic() - start_s

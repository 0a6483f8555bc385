"""The live view in headless Chromium, beside the rate at which the simulated pins follow.

A picture counts when the canvas holds other pixels than at the screen's last refresh. The baseline
is the frames that reach the pins meanwhile, which is all that a view of the pins alone could show.
"""

import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ledloom.rigfile import load
from support import PANEL, REFERENCE, ROOT, until
from support.browser import open_chromium, texts
from support.network import ddp, free_port

from . import Figure

SECONDS = 5
SENT_A_SECOND = 40  # as in examples/animation.py
_DDP_BYTES = 1440
_COUNT_PICTURES = """
const [seconds, done] = arguments;
const canvas = document.querySelector(".leds");
const checked = () => Number(document.querySelector("[data-field=checked]").textContent);
const start = performance.now(), checkedBefore = checked();
let pictures = -1, last = null;
(function look() {
  const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  pictures += !last || pixels.some((value, index) => value !== last[index]);
  last = pixels;
  const passed = (performance.now() - start) / 1000;
  if (passed < seconds) requestAnimationFrame(look);
  else done([pictures / passed, (checked() - checkedBefore) / passed]);
})();
"""


@contextmanager
def _running(*words):
    """Gives the program's first line."""
    command = [sys.executable, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline()
        finally:
            process.terminate()


def _drawn(rig, folder):
    return _running(ROOT / "examples/animation.py", rig, 0)


@contextmanager
def _served(rig, folder):
    port = free_port()
    path = folder / rig.name
    path.write_text(f'{rig.read_text()}\n[inputs.ddp]\ndevice = "wall"\nport = {port}\n')
    stop = threading.Event()
    channels = load(path).devices["wall"].settings.channels
    sender = threading.Thread(target=_send_noise, args=(port, channels, stop))
    with _running("-m", "ledloom", "serve", path, "--view", 0) as line:
        sender.start()
        try:
            yield line
        finally:
            stop.set()
            sender.join()


def _send_noise(port, channels, stop):
    noise = np.random.default_rng(0)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        while not stop.wait(-time.monotonic() % (1 / SENT_A_SECOND)):
            frame = noise.bytes(channels)
            for start in range(0, channels, _DDP_BYTES):
                data = frame[start : start + _DDP_BYTES]
                push = start + _DDP_BYTES >= channels
                sender.sendto(ddp(data, start, push=push, data_type=0), ("127.0.0.1", port))


def run():
    with tempfile.TemporaryDirectory() as folder, open_chromium(Path(folder, "profile")) as browser:
        for rig in (REFERENCE, PANEL):
            for how, source in (("drawn in Python", _drawn), ("noise over DDP", _served)):
                with source(rig, Path(folder)) as line:
                    browser.get(re.search(r"http://\S+/", line)[0])
                    until(lambda: set(texts(browser, "checked")) - {"", "0"}, "the pins")
                    pictures, checked = browser.execute_async_script(_COUNT_PICTURES, SECONDS)
                yield Figure(
                    f"{rig.name}, {how}, {SENT_A_SECOND} frames a second",
                    f"{pictures:.1f} pictures a second",
                    f"{checked:.1f} a second at the pins",
                    "25 or more",
                )

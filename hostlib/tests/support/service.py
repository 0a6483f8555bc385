"""`ledloom serve` as a process, with its LEDs on a FUSE mount."""

import os
import re
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from ledloom import rigfile
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels
from ledloom.rig.remote import find_service
from support import ALL_PARTS, write_rig
from support.picture import RING, ring_frames

DEVICES = ALL_PARTS.read_text().partition("[leds.")[0]
RIG = f"""{DEVICES}
[leds]
dot = {{ device = "ring", channel = 0 }}
standby = {{ device = "ring", channel = 1, brightness = 40 }}
"soft{{n}}" = {{ device = "ring", channel = 2, count = 3, curve = "cie1931" }}
"keys:{{color}}:0" = {{ device = "keys", channel = 3, colors = "GRB" }}
status = {{ device = "wall", channel = 17 }}
"""
# A sign whose pins are quick to simulate, and on which a grey of n gives the level n.
SIGN = f'{RING}curve = "linear"\nlayout = {{ width = 6, height = 6 }}\n'
BLINKING_WALL = """
devices.wall = { chip = "IS31FL3726", lanes = 8, chips = 64 }
[leds."dot{n}"]
device = "wall"
channel = 0
count = 8192
trigger = "timer"
fade = "500 ms"
"""
# Python may be in root's home. This lets a user run it there, and opens no socket to them.
READER = "setpriv --inh-caps +dac_read_search --ambient-caps +dac_read_search"


class Service:
    def __init__(self, folder, text, *words):
        self.rig = write_rig(folder, text)
        self.leds = folder / "leds"
        self.trace = folder / "pins.vcd"
        self.config = rigfile.load(self.rig)
        words = ["serve", self.rig, *(words or ["--mount", self.leds, "--trace", self.trace])]
        self.process = subprocess.Popen(
            [sys.executable, "-m", "ledloom", *map(str, words)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def said(self, word):
        """All new output up to the line that has the pattern `word`."""
        text = ""
        for line in self.process.stdout:
            text += line
            if re.search(word, line):
                return text
        pytest.fail(f"the service ended without saying {word!r}:\n{text}")

    def write(self, name, value, attribute="brightness"):
        (self.leds / name / attribute).write_text(f"{value}\n")

    def read(self, name, attribute="brightness"):
        return (self.leds / name / attribute).read_text()

    def reload(self, text):
        self.rig.write_text(text)
        self.process.send_signal(signal.SIGHUP)
        # A test's folder may have the word in its name.
        return self.said(r"\breloaded\b")

    def status(self):
        with closing(find_service(self.rig)) as client:
            return client.request("status")[0]

    def ring_levels(self):
        """Stop, and give the level of each even picture that the ring's pins got."""
        self.output = self.stop()
        return ring_frames(read_capture(self.trace))[1]

    def stop(self):
        self.process.terminate()
        output = self.process.communicate()[0]
        assert (self.process.returncode, "Traceback" in output) == (0, False), output
        assert not os.path.ismount(self.leds)
        return output

    def last_levels(self):
        """Stop, and give what the trace ends with."""
        self.stop()
        trace = read_capture(self.trace)
        probes = {probe.name: probe for probe in rigfile.probes(self.config)}
        monitor = ChipModels(probes.values())
        monitor.feed(trace)
        assert not monitor.violations()
        wall = steady_light(trace.between(trace.end_ns - 20e6, trace.end_ns), probes["wall"])
        full_ns = wall.period_ns * self.config.devices["wall"].settings.schedule.duty
        # The matrix starts with a global current of 64 out of 255.
        scales = {"ring": 255, "keys": 255 * 255 / 64}
        levels = {name: np.rint(monitor.light(name) * top).tolist() for name, top in scales.items()}
        return levels | {"wall": wall.lit_ns / full_ns * 4095}


@contextmanager
def board_on_a_port(rig, port, *words):
    """A virtual board behind a serial port, which is unplugged afterwards."""
    command = [sys.executable, "-m", "ledloom", "virtual", rig, "--path", port, *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as board:
        try:
            assert "ready" in board.stdout.readline()
            yield
        finally:
            board.terminate()


def resident_kib(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") >> 10

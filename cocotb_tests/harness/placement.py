"""What `ledloom build` writes, and nextpnr's delays for that very placement."""

import re
import shutil
import tempfile
from collections import defaultdict
from pathlib import Path

from ledloom import rigfile
from ledloom.board.bitstream import build_bitstream, synthesize
from ledloom.board.tools import cached, run, synthesis_tool
from ledloom_gateware.ice40 import ice40_named
from support import ledloom_command, write_rig

_DELAY = r"\(\d+:\d+:(\d+)\)"  # the slowest of three corners, in ps
_PORT = r"\((?:pos|neg)edge (\w+)\)"


def built_bitstream(rig_text):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        done = ledloom_command("build", write_rig(folder, rig_text), "--out", folder)
        assert done.returncode == 0, done.stderr
        return (folder / "rig.bin").read_bytes()


def built_delays(rig_text):
    """The build keeps no SDF, so nextpnr runs again, and must arrive at the same bitstream."""
    bitstream, spec = built_bitstream(rig_text), rigfile.loads(rig_text).gateware
    fpga = ice40_named(spec.fpga)
    options = (
        f"--{fpga.device} --package {fpga.package} --freq {spec.clock.hz / 1e6} "
        f"--seed {build_bitstream(spec).seed} --json top.json --pcf top.pcf --asc top.asc "
        "--sdf top.sdf"
    )

    def build(folder):
        for name in ("top.json", "top.pcf"):
            shutil.copy(synthesize(spec) / name, folder)
        run("Placing again", [*synthesis_tool("nextpnr-ice40"), *options.split()], folder)
        run("Packing", [*synthesis_tool("icepack"), "top.asc", "top.bin"], folder)
        assert (folder / "top.bin").read_bytes() == bitstream

    return Delays((cached("delays", [bitstream.hex(), options], build) / "top.sdf").read_text())


class Delays:
    """An SDF file as a graph in ns. A pin is a pair of a cell's name and a port's."""

    def __init__(self, sdf):
        assert "(TIMESCALE 1ps)" in sdf
        self._next = defaultdict(dict)
        self.checks = {}  # by data pin: its clock pin, that clock's edge, set-up and hold
        wire = rf"INTERCONNECT (\S+)/(\w+) (\S+)/(\w+) {_DELAY} {_DELAY}"
        for *ends, rise, fall in re.findall(wire, sdf):
            self._next[tuple(ends[:2])][tuple(ends[2:])] = max(int(rise), int(fall)) / 1000
        for text in sdf.split("(INSTANCE ")[1:]:
            cell = text[: text.index(")\n")]
            for start, end, rise, fall in re.findall(
                rf"IOPATH (\w+) (\w+) {_DELAY} {_DELAY}", text
            ):
                self._next[cell, start][cell, end] = max(int(rise), int(fall)) / 1000
            check = rf"SETUPHOLD {_PORT} \((pos|neg)edge (\w+)\) {_DELAY} {_DELAY}"
            for port, edge, clock, setup, hold in re.findall(check, text):
                self.checks[cell, port] = (cell, clock), edge, int(setup) / 1000, int(hold) / 1000
        self._clocks = {clock for clock, *_ in self.checks.values()}

    def pins(self, port):
        return [pin for pin in self._next if pin[1] == port]

    def arrivals(self, start):
        """The time by each route from `start` to each pin, without passing another register."""
        found, open_routes = defaultdict(list), [(start, 0)]
        while open_routes:
            pin, time_ns = open_routes.pop()
            found[pin].append(time_ns)
            if pin == start or pin not in self._clocks:
                open_routes += [(end, time_ns + ns) for end, ns in self._next.get(pin, {}).items()]
        return dict(found)

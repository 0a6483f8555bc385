"""What `tools/record_release.py` has stored of each release."""

import json
import lzma
import runpy
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from ledloom import Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands.doctor.examine import examine
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels
from ledloom.rigfile import load, probes

RELEASES = ["f968b80", "fd78e51", "b194f0e"]
STORED = Path(__file__).with_name("stored")


class Release:
    def __init__(self, name):
        self.name, self.folder = name, STORED / name
        self.examples = self.folder / "examples"

    def read(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())

    def board(self, gateware, path=None):
        """A board that was flashed with this release, for the rig file at `path`."""
        verilog = lzma.decompress((self.folder / f"{gateware}.v.xz").read_bytes()).decode()
        with mock.patch.multiple(
            "ledloom.board.simulator",
            gateware_sources=lambda: verilog,
            cached_verilog=lambda spec, portable: verilog,
        ):
            return FlashedBoard(load(path or self.examples / f"{gateware}.toml"))


class FlashedBoard(VirtualBoard):
    def __init__(self, config):
        super().__init__(config, record=True)
        self.monitor = ChipModels(probes(config))

    def todays_host(self, path=None):
        return Rig(load(path or self.config.path), port=virtual_port(self))

    def todays_doctor(self):
        return list(examine(self.config, port=virtual_port(self)))

    def light(self):
        """Each device's steady light."""
        self.monitor.feed(self.take())
        self.run(self.config.trace_hold_s)
        self.monitor.feed(trace := self.take())
        return {
            p.name: steady_light(trace, p).lit_ns if p.lanes else self.monitor.light(p.name)
            for p in probes(self.config)
        }


@pytest.fixture(params=RELEASES)
def release(request):
    return Release(request.param)


@pytest.fixture
def first():
    return Release(RELEASES[0])


@pytest.fixture(params=RELEASES[1:])
def later(request):
    """A release that has scanned rows and panels."""
    return Release(request.param)


@pytest.fixture
def releases():
    return {name: Release(name) for name in RELEASES}


@pytest.fixture
def latest():
    return Release(RELEASES[-1])


@pytest.fixture(scope="module")
def today():
    return SimpleNamespace(**runpy.run_path(Path(__file__).with_name("interface.py")))

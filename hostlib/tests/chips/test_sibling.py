"""A new part takes two modules, and every command then knows it."""

import json
import os
import shutil

import pytest

import ledloom
from ledloom.chips.chain import ChainSettings
from support import ledloom_command

pytestmark = pytest.mark.slow

DRIVER = """
from .schedule.timing import Delays
from .chain import Chain, ChainSettings, ShiftChip, read_resistor

class Settings(ChainSettings):
    part = "XY3726"
    pins = {"clk": "3", "latch": "4", "enable_n": "21", "sin": "2", "serial_out": "22"}

    @classmethod
    def read_chip(cls, table):
        return ShiftChip(
            outputs=16,
            enable_width_ns=3000,
            shortest_flash_ns=480,
            enable_off_is_bounded=True,
            typical_delays=Delays(
                latch_on_ns=90, latch_off_ns=70, enable_on_ns=90, enable_off_ns=70
            ),
            current_ma=read_resistor(table, gain_mv=10_000, rated_ma=(1, 45)),
        )

SETTINGS, DRIVER = Settings, Chain
"""
MODEL = """
from ..chain_timing import ChainPart, LightDelays

PART = ChainPart("XY3726", 20e6, 25, 10, 10, 50, 50, 3000, LightDelays(90, 70, 90, 70))
"""


def test_two_modules_add_a_part(tmp_path):
    package = shutil.copytree(ledloom.__path__[0], tmp_path / "site/ledloom")
    (package / "chips/xy3726.py").write_text(DRIVER)
    (package / "pins/parts/xy3726.py").write_text(MODEL)
    path = os.pathsep.join([str(package.parent), os.environ.get("PYTHONPATH", "")])

    def run(*words):
        done = ledloom_command(*words, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("init", "--chip", "xy3726")
    rig = tmp_path / "rig.toml"
    rig.write_text(rig.read_text().replace("# resistor", "resistor"))
    figures = json.loads(run("plan", rig, "--json"))
    assert figures["devices"]["wall"]["peak_current_ma"] == 192 * 10
    assert figures["wiring"][0]["chip_pin"] == "XY3726 CLOCK, pin 3"
    run("set", rig, "wall", "0=max", "--trace", "pins.vcd")
    assert "No violation found" in run("check", rig, "pins.vcd")
    assert "No check failed" in run("doctor", rig)


def test_a_sibling_inherits_no_figure_of_another_part():
    with pytest.raises(TypeError, match="read_chip"):
        type("Forgetful", (ChainSettings,), {"part": "XY"})(chip=None, lanes=1, chips=1)

"""`ledloom verify` and `ledloom export`, as their pages give them."""

import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from ledloom.board.simulator import find_verilator
from support import ALL_PARTS, ROOT, ledloom_command, program, write_rig

pytestmark = pytest.mark.slow

SMALL = """
devices."1 bar" = { chip = "SN3726", chips = 2, depth = 4 }
devices.ring = { chip = "IS31FL3236A", address = 0x3C }
"""


def verify(folder, rig, **options):
    done = ledloom_command("verify", rig, "--junit", "junit.xml", cwd=folder, **options)
    cases = ElementTree.parse(folder / "junit.xml").iter("testcase")
    return done, {case.get("name"): not len(case) for case in cases}


def test_every_part_passes_each_case(tmp_path):
    done, passed = verify(tmp_path, ALL_PARTS)
    assert (done.returncode, len(passed), all(passed.values())) == (0, 13, True), done.stdout
    assert {"dark start", "watchdog", "damaged packets", "keys light", "bar timing"} < set(passed)
    assert not (tmp_path / "build").exists()


def test_a_fault_in_the_gateware_fails_its_case_and_leaves_a_waveform(tmp_path):
    shutil.copytree(ROOT / "gateware/ledloom_gateware", tmp_path / "ledloom_gateware")
    source = tmp_path / "ledloom_gateware/pcc.py"
    source.write_text(source.read_text().replace("_HIGH_NS = 2_000", "_HIGH_NS = 900"))
    rig = write_rig(tmp_path, 'watchdog = 1\ndevices.lamp.chip = "IS31BL3212"')
    done, passed = verify(tmp_path, rig, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, passed["lamp timing"], passed["dark start"]) == (1, False, True)
    assert "tHI" in done.stdout
    assert "VIOLATED" in ledloom_command("check", rig, tmp_path / "build/verify/2-lamp.vcd").stdout


def test_a_missing_simulator_is_named():
    done = ledloom_command("verify", ALL_PARTS, "--simulator=icarus", env=os.environ | {"PATH": ""})
    assert (done.returncode, "apt install iverilog" in done.stderr) == (1, True)


@pytest.mark.parametrize("link", ["virtual", "virtual:spi"])
def test_an_exported_core_lights_its_chips_under_icarus(tmp_path, link):
    rig, out = write_rig(tmp_path, f'link = "{link}"\n{SMALL}'), tmp_path / "core"
    assert ledloom_command("export", rig, "--out", out).returncode == 0
    subprocess.run([program("iverilog"), "ledloom_core.v"], cwd=out, check=True)
    verilator, root = find_verilator()
    environment = os.environ | {"VERILATOR_ROOT": str(root)}
    del environment["PYTEST_CURRENT_TEST"]
    subprocess.run([verilator, "--cc", "ledloom_core.v"], cwd=out, env=environment, check=True)
    synthesis = [program("yosys"), "-q", "-p", "synth_ice40 -run :coarse", "ledloom_core.v"]
    subprocess.run(synthesis, cwd=out, check=True)
    subprocess.run([sys.executable, "test_example.py"], cwd=out, env=environment, check=True)


def test_export_replaces_only_its_own_files(tmp_path):
    rig, out = write_rig(tmp_path, SMALL), tmp_path / "core"
    ledloom_command("export", rig, "--out", out)
    rig.write_text(SMALL.replace("ring", "halo").replace("1 bar", "strip"))
    assert ledloom_command("export", rig, "--out", out).returncode == 0
    (out / "README.md").write_text("mine")
    rig.write_text(SMALL)
    done = ledloom_command("export", rig, "--out", out)
    assert (done.returncode, (out / "README.md").read_text()) == (2, "mine")
    assert "strip_clk" in (out / "ledloom_core.v").read_text()

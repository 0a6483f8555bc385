"""Real synthesis, placement and packing, for every board."""

import os
import sys

import pytest

from chain_support import chain_config
from ledloom import ToolError
from ledloom.rigfile import load, loads
from ledloom.rigfile.fit import estimate_cells
from ledloom.toolchain import bitstream
from support import ALL_PARTS, REFERENCE, ledloom_command, write_rig

PREAMBLE = b"\x7e\xaa\x99\x7e"
EVERYTHING = "watchdog = 60\n" + ALL_PARTS.read_text().replace(
    "address =", 'pins = { sdb = "auto" }\naddress ='
).replace("lanes = 4", 'lanes = 4\npins = { serial_out = "auto" }')
RIGS = {
    "all parts": lambda: load(ALL_PARTS),
    "16384 channels over SPI": lambda: chain_config(16, 64, link="ftdi://ftdi:2232h/1"),
    "upduino-v3": lambda: chain_config(top='board = "upduino-v3"'),
    "hx8k-breakout": lambda: loads(
        'board = "hx8k-breakout"\n' + EVERYTHING.replace('"virtual"', '"/dev/spidev0.0"')
    ),
    "icestick": lambda: chain_config(1, 8, top='board = "icestick"'),
}


def test_build_writes_a_bitstream(tmp_path):
    done = ledloom_command("build", REFERENCE, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert PREAMBLE in (tmp_path / "out/wall.bin").read_bytes()[:32]
    assert "of 5280 cells" in done.stdout


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
def test_the_reference_rig_meets_timing_on_five_seeds(seed):
    assert bitstream.place(load(REFERENCE).gateware, seed).fastest_mhz >= 39.75


@pytest.mark.parametrize("name", RIGS)
def test_each_board_builds_and_the_estimate_of_its_cells_is_safe(name):
    spec = RIGS[name]().gateware
    built = bitstream.build_bitstream(spec)
    assert built.fastest_mhz >= 39.75
    assert PREAMBLE in built.path.read_bytes()[:32]
    estimate = estimate_cells(
        lanes=[chain.lanes for chain in spec.chains],
        serial_outs=sum(bool(chain.serial_out) for chain in spec.chains),
        pcc=len(spec.pcc_pins),
        i2c=bool(spec.i2c),
        spi=not spec.baud,
        watchdog=bool(spec.watchdog_cycles),
    )
    assert built.cells <= estimate <= 1.2 * built.cells


def test_a_placement_that_misses_timing_fails_the_build(monkeypatch):
    spec = load(REFERENCE).gateware
    placed = bitstream.place(spec, 1)
    monkeypatch.setattr(bitstream, "place", lambda spec, seed: placed)
    monkeypatch.setattr(bitstream, "CLOCK_HZ", 200e6)
    with pytest.raises(ToolError, match="timing is not met"):
        bitstream.build_bitstream(spec)


@pytest.mark.parametrize("status", [0, 1])
def test_flash_hands_the_bitstream_to_openfpgaloader(tmp_path, status):
    """No test may touch a real USB device, so a script stands in for the programmer."""
    loader = tmp_path / "openFPGALoader"
    loader.write_text(f"#!{sys.executable}\nimport sys\nprint(*sys.argv[1:])\nsys.exit({status})")
    loader.chmod(0o755)
    rig = write_rig(tmp_path, REFERENCE.read_text().replace('"virtual"', '"usb:ib1;x"'))
    path = f"{tmp_path}:{os.environ['PATH']}"
    done = ledloom_command("flash", rig, env=os.environ | {"PATH": path})
    built = bitstream.build_bitstream(load(rig).gateware).path
    assert f"--board ice40_generic --verify --ftdi-serial=ib1;x {built}\n" in done.stdout
    assert done.returncode == status
    assert ("could not program" in done.stderr) == bool(status)

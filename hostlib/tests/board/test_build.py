"""Real synthesis, placement and packing, for every board."""

import sys
from dataclasses import replace

import pytest

from ledloom import ToolError
from ledloom.board import bitstream
from ledloom.board.tools import run, synthesis_tool
from ledloom.rigfile import load, loads
from support import ALL_PARTS, OWN_BOARD, PANEL, REFERENCE, SCANNED, ledloom_command, own_board
from support.chain import chain_config, example_config, large_panel

pytestmark = pytest.mark.heavy

PREAMBLE = b"\x7e\xaa\x99\x7e"
EVERYTHING = "watchdog = 60\n" + ALL_PARTS.read_text().replace(
    "address =", 'pins = { sdb = "auto" }\naddress ='
).replace("lanes = 4", 'lanes = 4\npins = { serial_out = "auto" }')
RIGS = {
    "all parts": lambda: load(ALL_PARTS),
    "16384 channels over SPI": lambda: chain_config(16, 64, link="ftdi://ftdi:2232h/1"),
    "scanned": lambda: load(SCANNED),
    "128 × 64 pixels": lambda: large_panel(1, 12, link="ftdi://ftdi:2232h/1"),
    "128 × 128 pixels": lambda: large_panel(2, 10, link="ftdi://ftdi:2232h/1"),
    "flexible panel": lambda: example_config(PANEL, keys="flexible = true"),
    "panel with registers": lambda: example_config(
        PANEL, keys='driver = "FM6126A"\nrow_select = "shift"'
    ),
    "a return wire for each lane": lambda: chain_config(
        8, 4, keys=f"pins.serial_out = {['auto'] * 8}"
    ),
    "upduino-v3": lambda: chain_config(top='board = "upduino-v3"'),
    "hx8k-breakout": lambda: loads(
        'board = "hx8k-breakout"\n' + EVERYTHING.replace('"virtual"', '"/dev/spidev0.0"')
    ),
    "icestick": lambda: chain_config(1, 8, top='board = "icestick"'),
    "own board with standby": lambda: load(OWN_BOARD),
    "two PLLs": lambda: chain_config(2, 8, top=own_board(100, "iCE40HX4K-TQ144", 21)),
    "smallest UltraPlus": lambda: chain_config(2, 8, top=own_board(27, "iCE40UP5K-UWG30", "B3")),
    "no PLL": lambda: chain_config(1, 4, top=own_board(50, "iCE40HX1K-VQ100", 15)),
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
    hardware = RIGS[name]().hardware
    spec = hardware.spec
    built = bitstream.build_bitstream(spec)
    assert built.fastest_mhz >= spec.clock.hz / 1e6
    assert PREAMBLE in built.path.read_bytes()[:32]
    assert built.cells <= hardware.cells <= 1.2 * built.cells


def test_a_nearly_full_icestick_builds_though_no_usual_seed_finds_a_placement(monkeypatch):
    def place(spec, seed, *, crowded, really=bitstream.place):
        if not crowded:
            raise ToolError("Unable to find legal placement for all cells")  # after a minute each
        return really(spec, seed, crowded=True)

    monkeypatch.setattr(bitstream, "place", place)
    rig = 'board = "icestick"\ndevices.wall = { chip = "IS31FL3726", lanes = 2, rows = 8 }'
    built = bitstream.build_bitstream(loads(rig).gateware)
    assert built.meets_timing
    assert PREAMBLE in built.path.read_bytes()[:32]


def test_a_placement_that_misses_timing_fails_the_build(monkeypatch):
    spec = load(REFERENCE).gateware
    placed = bitstream.place(spec, 1)
    monkeypatch.setattr(bitstream, "place", lambda *_, **__: replace(placed, fastest_mhz=39.7))
    with pytest.raises(ToolError, match="timing is not met"):
        bitstream.build_bitstream(spec)


@pytest.mark.parametrize("tool", ["yosys", "nextpnr-ice40", "icepack"])
def test_a_32_bit_python_takes_the_tools_from_the_path(tool, tmp_path, monkeypatch):
    """pip installs the wheels there if the kernel has 64 bits, but they cannot run."""
    monkeypatch.delenv(tool.upper().replace("-", "_"), raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert synthesis_tool(tool)[0] == sys.executable
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    with pytest.raises(ToolError, match="sudo apt install yosys nextpnr-ice40 fpga-icestorm"):
        synthesis_tool(tool)
    (tmp_path / tool).touch(0o755)
    assert synthesis_tool(tool) == [str(tmp_path / tool)]


def test_a_build_by_one_yosys_is_not_taken_for_anothers(tmp_path, monkeypatch):
    spec = load(REFERENCE).gateware
    bitstream.synthesize(spec)
    monkeypatch.setenv("YOSYS", str(tmp_path / "absent"))
    with pytest.raises(ToolError, match=r"cannot run .*absent"):
        bitstream.synthesize(spec)


@pytest.mark.parametrize(
    ("script", "told"),
    [
        ("exit 3", r"ended with status 3 \(see"),
        ("kill -KILL $$", r"died of signal 9 \(Killed\), perhaps for lack of memory \(see"),
        ("echo Placing; kill -TERM $$", r"died of signal 15 \(Terminated\): Placing"),
    ],
)
def test_a_tool_that_dies_is_reported_with_its_status_or_signal(tmp_path, script, told):
    run("An earlier step", ["sh", "-c", "echo 0 errors"], tmp_path)
    with pytest.raises(ToolError, match=f"routing failed: the tool {told}"):
        run("Routing", ["sh", "-c", script], tmp_path)

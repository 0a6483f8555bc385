"""The rig file's board, link, pins and chain keys."""

import json

import pytest

from ledloom import InputError
from ledloom.commands.plan.figures import plan
from ledloom.rigfile import load, loads
from support import ALL_PARTS, REFERENCE, ROOT, ledloom_command, write_rig

WALL = '[devices.wall]\nchip = "IS31FL3726"\n'
RING = '[devices.ring]\nchip = "IS31FL3236A"\naddress = 0x3C\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WALL + "lnaes = 2", "line 3: devices.wall.lnaes: unknown key; did you mean 'lanes'"),
        ('bord = "icestick"\n' + WALL, "line 1: bord: unknown key; did you mean 'board'"),
        (WALL.replace("3726", "3762"), "not a supported part; did you mean 'IS31FL3726'"),
        (WALL.replace("3726", "3236B"), "not a supported part"),
        ('board = "icebraker"\n' + WALL, "did you mean 'icebreaker'"),
        ('link = "virtaul"\n' + WALL, "no link; did you mean 'virtual'"),
        ("", "'devices' is missing"),
        (WALL + "lanes = 17", "from 1 to 16, not 17"),
        (WALL + "chips = 0", "from 1 to 1024, not 0"),
        (WALL + "depth = 17", "from 1 to 16"),
        (WALL + 'depth = 13\nschedule = "plain"', "too slow to dither"),
        (
            'board = "icestick"\nwatchdog = 5\n' + WALL + "rows = 4",
            "has 1280; use a larger `board`, or do without `watchdog` or scanned rows",
        ),
        (
            'board = "icestick"\ndevices.sign = { chip = "HUB75", width = 64, height = 32 }',
            "has 1280; use a larger `board`$",
        ),
        (WALL + 'clock = "25 MHz"', "to 20,000,000 Hz"),
        (WALL + "resistor = 300", "62.4 mA, and the part is rated for 5 to 60 mA"),
        (WALL + "chips = 32\nmin_refresh = 50000", "even at one bit .* only 38"),
        (WALL + "delays = { latch_of = 90 }", "did you mean 'latch_off'"),
        (WALL + 'pins = { clk = 4, latch = "pmod1a:1" }', r"4 \(PMOD1A.1\) is used twice"),
        (WALL + "pins = { clk = 35 }", "no free pin '35'; choose from 4, 2"),
        (WALL + "lanes = 2\npins = { sin = [4] }", "2 lanes, so it needs 2 pins, not 1"),
        (WALL + "lanes = 16\n" + WALL.replace("wall", "b") + "lanes = 3", "25 pins.* has 24"),
        (WALL + "lanes = 16\nchips = 171", "fits is 16 × 170 chips at 12 bits, or .* 171 .* 11"),
        ('board = "icestick"\n' + WALL + "chips = 86", "1 × 85 chips at 12 bits, or 1 × 86 .* 11"),
        ('board = "hx8k-breakout"\n' + WALL + "lanes = 8\nchips = 32", "8 × 21 chips at 12 bits"),
        ('board = "icestick"\n' + WALL + RING, "logic cells.*room for 1 chain"),
        ('i2c.speed = "1 MHz"\n' + RING, "IS31FL3236A 'ring' allows 400 kHz"),
        (RING + RING.replace("ring", "b"), "0x3C is already the address of 'ring'.*0x3D \\("),
        ("watchdog = 1\n" + RING, "watchdog works through the chip's SDB pin"),
        ("max_current = 500\n" + WALL, "needs the `resistor` of the device 'wall'"),
        (WALL.replace("wall", '"a b"') + WALL.replace("wall", "a_b"), "could not tell"),
    ],
)
def test_a_bad_rig_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        loads(text)


@pytest.mark.parametrize(
    ("board", "lanes", "chips"),
    [("icebreaker", 16, 85), ("icestick", 1, 42), ("hx8k-breakout", 8, 21)],
)
def test_the_largest_rig_that_a_refusal_names_does_fit(board, lanes, chips):
    assert loads(f'board = "{board}"\n{WALL}lanes = {lanes}\nchips = {chips}').gateware


@pytest.mark.parametrize(
    ("written", "part"),
    [
        ("is31fl3726", "IS31FL3726"),
        ("IS31FL3726-QFLS2-TR", "IS31FL3726"),
        ("IS31FL3726-ZLS2", "IS31FL3726"),
        ("SN3726JIR1", "SN3726"),
        ("IS31BL3212-STLS2-TR", "IS31BL3212"),
    ],
)
def test_a_part_may_be_written_as_it_is_ordered(written, part):
    assert loads(f'[devices.a]\nchip = "{written}"').devices["a"].settings.part == part


def test_named_pins_are_kept_and_the_rest_go_round_them():
    config = loads(WALL + 'lanes = 2\npins = { latch = "PMOD1A.1", sin = [18, "auto"] }')
    (chain,) = config.gateware.chains
    assert (chain.clk, chain.latch, chain.enable_n, chain.sin) == ("2", "4", "47", ("18", "45"))


def test_the_default_pins_never_move():
    """People have soldered to these."""
    pads = load(ALL_PARTS).gateware.pads()
    assert " ".join(pad.pin for pad in pads) == "6 9 4 2 47 45 3 48 46 44 43 38 34 31 42 36"


def test_adding_optional_wires_moves_no_required_one():
    before = set(loads(WALL + RING).gateware.pads())
    extras = WALL + 'pins = { serial_out = "auto" }\n' + RING + 'pins = { sdb = "auto" }'
    assert before < set(loads(extras).gateware.pads())


def test_the_bus_runs_as_fast_as_its_slowest_part():
    keys = '[devices.keys]\nchip = "IS31FL3746A"\naddress = 0x60\n'
    assert loads(keys).i2c_hz == 1_000_000
    assert loads(keys + RING).i2c_hz == 400_000
    assert loads(keys + RING + 'bus = "/dev/i2c-1"').i2c_hz == 1_000_000
    assert loads(RING + 'bus = "/dev/i2c-1"').gateware is None


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda p: p.name)
def test_every_example_can_be_planned(path):
    done = ledloom_command("plan", path)
    assert done.returncode == 0
    assert all(f"\n{name}: " in done.stdout for name in load(path).devices)


def test_plan_states_the_current_and_the_wiring(tmp_path):
    path = write_rig(tmp_path, REFERENCE.read_text() + 'resistor = "1k"\n')
    figures = json.loads(ledloom_command("plan", path, "--json").stdout)
    assert figures["devices"]["wall"]["peak_current_ma"] == pytest.approx(4096 * 18.72)
    assert figures["wiring"][2] == {
        "signal": "wall_enable_n",
        "fpga_pin": "47",
        "header_pin": "PMOD1A.3",
        "chip_pin": "IS31FL3726 ENABLE, pin 24 (QFN-24), 21 (eTSSOP-24)",
    }
    text = ledloom_command("plan", path, "--plot", tmp_path / "round.png").stdout
    assert "76.68 A" in text
    assert (tmp_path / "round.png").read_bytes().startswith(b"\x89PNG")


def test_plan_says_when_delays_leave_no_linear_schedule():
    delays = "latch_on = 500, latch_off = 100, enable_on = 100, enable_off = 500"
    keys = f'rows = 8\ndepth = 8\nclock = "19 MHz"\ndelays = {{ {delays} }}'
    assert "less linear" in str(plan(loads(WALL.replace("IS31FL", "SN") + keys))["cautions"])
    assert "less linear" not in str(plan(load(ALL_PARTS))["cautions"])


def test_a_bad_rig_ends_a_command_with_status_2_and_one_line(tmp_path):
    done = ledloom_command("build", write_rig(tmp_path, WALL + "lanes = 16\nchips = 199"))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert ledloom_command("plan", tmp_path / "absent.toml").returncode == 2


@pytest.mark.parametrize(
    "text",
    [
        "standby = NUMBER\nCHAIN",
        "CHAIN\nrow_select = NUMBER",
        "CHAIN\npins.clk = NUMBER",
        'CHAIN\n[inputs.ddp]\ndevice = "wall"\nbits = NUMBER',
        'CHAIN\n[leds.power]\ndevice = "wall"\nchannel = 0\nbrightness = NUMBER',
    ],
)
def test_a_number_too_long_to_print_is_refused_where_a_keyword_may_stand(text):
    text = text.replace("CHAIN", '[devices.wall]\nchip = "SN3726"')
    with pytest.raises(InputError, match="must be"):
        loads(text.replace("NUMBER", "0x" + "f" * 4000))

"""HUB75 panels: their pins, their layouts, and a picture as a panel would show it."""

import numpy as np
import pytest
from PIL import Image

from ledloom import InputError, Rig
from ledloom.commands.plan.figures import plan
from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import load, loads, probes
from ledloom_gateware.spec import Drive
from support import ledloom_command, write_rig
from support.chain import large_panel, violations
from support.panel import panel
from support.rigs import virtual_of

pytestmark = pytest.mark.slow

SMALL = "width = 32\nheight = 16\n"


def pins_of(text):
    return {wire["signal"]: wire["fpga_pin"] for wire in plan(loads(text))["wiring"]}


def as_a_panel_shows(trace, width, height, port=0):
    """Milliseconds of light for each pixel's R, G and B, by the connector's own description."""
    wires, light = trace.wires, np.zeros((height, width, 3))
    clocks, latches, enable = (
        wires["wall_clk"].rises_ns,
        wires["wall_latch"],
        wires["wall_enable_n"],
    )
    data = np.array([wires[f"wall_sin{6 * port + n}"].high_before(clocks) for n in range(6)])
    lines = [wire for name, wire in wires.items() if "row" in name]
    for start_ns, end_ns in zip(enable.falls_ns, enable.rises_ns, strict=False):
        now = np.array([start_ns])
        shifted = clocks.searchsorted(start_ns - latches.since_rise(now)[0])
        row = sum(int(line.high_after(now)[0]) << bit for bit, line in enumerate(lines))
        bits = data[:, shifted - width : shifted].T * (end_ns - start_ns) / 1e6
        light[row] += bits[:, :3]
        light[row + height // 2] += bits[:, 3:]
    return light


def test_play_puts_each_pixel_and_colour_where_a_panel_has_it(tmp_path):
    picture = np.random.default_rng(0).integers(0, 256, (16, 32, 3), np.uint8)
    Image.fromarray(picture).save(tmp_path / "noise.png")
    rig = write_rig(tmp_path, panel(SMALL + 'curve = "linear"\ndepth = 8'))
    vcd = tmp_path / "pins.vcd"
    assert ledloom_command("play", rig, tmp_path / "noise.png", "--trace", vcd).returncode == 0
    trace, config = read_capture(vcd), load(rig)
    assert not violations(config, trace)
    light = as_a_panel_shows(trace, 32, 16)
    # The trace ends in the middle of one of its patterns.
    assert light / light.max() * 255 == pytest.approx(picture, rel=0.15, abs=0.5)

    exact = steady_light(trace.between(trace.end_ns - 0.015e9, trace.end_ns), probes(config)[0])
    layout = config.devices["wall"].layout
    sent = picture[layout.y, layout.x, layout.colour]
    assert exact.lit_ns / exact.lit_ns.max() * 255 == pytest.approx(sent, abs=0.25)


def test_two_ports_show_128_by_128_pixels_down_to_the_last():
    config, picture = large_panel(ports=2, depth=10), np.zeros((128, 128, 3), np.uint8)
    lit = [(0, 0, 0), (63, 127, 1), (64, 0, 1), (95, 127, 0), (127, 0, 0), (127, 127, 2)]
    picture[tuple(zip(*lit, strict=True))] = 255
    with Rig(config, record=True) as rig:
        rig["wall"].draw(picture)
        rig.show()
        rig.wait(0.002)
        trace = virtual_of(rig).take()
    assert not violations(config, trace)
    light = np.vstack([as_a_panel_shows(trace, 128, 64, port) for port in range(2)])
    assert np.argwhere(light).tolist() == list(map(list, lit))


def test_latch_comes_only_in_the_dark():
    with Rig(loads(panel(SMALL)), record=True) as rig:
        rig.show()
        rig.wait(0.005)
        wires = virtual_of(rig).take().wires
    latches = wires["wall_latch"].edges_ns
    assert latches.size > 200
    assert wires["wall_enable_n"].high_around(latches).all()


def test_its_default_pins_on_an_icebreaker_are_those_of_the_panel_pmod():
    names = [f"sin{n}" for n in range(6)] + [f"row{n}" for n in range(5)]
    expected = ["4", "2", "47", "3", "48", "46", "43", "38", "34", "31", "28", "32", "36", "42"]
    pins = pins_of(panel())
    assert [pins[f"wall_{name}"] for name in (*names, "clk", "latch", "enable_n")] == expected
    ends = {wire["signal"]: wire["chip_pin"] for wire in plan(loads(panel()))["wiring"]}
    assert (ends["wall_row4"], ends["wall_sin3"]) == ("HUB75 E, pin 8", "HUB75 R2, pin 5")


def test_other_devices_keep_off_the_pmod_and_named_pins_come_first():
    pins = pins_of(panel(SMALL, 'devices.light.chip = "IS31BL3212"'))
    assert (pins["wall_sin0"], pins["light_en_set"]) == ("4", "27")
    pins = pins_of(panel(SMALL + 'pins.latch = "4"'))
    assert (pins["wall_latch"], pins["wall_sin0"], pins["wall_sin1"]) == ("4", "27", "2")


@pytest.mark.parametrize(
    ("keys", "held_low"),
    [
        (SMALL, ["28", "31"]),
        (SMALL + 'pins.clk = "32"', ["28", "31"]),
        (SMALL + 'pins.clk = "4"', []),
    ],
)
def test_the_pmods_spare_address_lines_are_held_low_since_panels_ground_them(keys, held_low):
    pads = loads(panel(keys)).gateware.pads()
    assert sorted(pad.pin for pad in pads if pad.drive is Drive.HELD_LOW) == held_low


def place_of(layout_keys, channel, size="width = 64\nheight = 16"):
    layout = loads(panel(f"{size}\nlayout = {{ {layout_keys} }}")).devices["wall"].layout
    return (layout.width, layout.height), layout.pixel_name(channel)


@pytest.mark.parametrize(
    ("keys", "size", "nearest", "farthest"),
    [
        ("", (64, 16), "x 63, y 0, red", "x 0, y 0, red"),
        ('colors = "BGR", width = 64', (64, 16), "x 63, y 0, blue", "x 0, y 0, blue"),
        ("rotate = 90", (16, 64), "x 15, y 63, red", "x 15, y 0, red"),
        ('flip = "vertical"', (64, 16), "x 63, y 15, red", "x 0, y 15, red"),
        ("stack = 2", (32, 32), "x 31, y 16, red", "x 0, y 0, red"),
        ("stack = 2, serpentine = true", (32, 32), "x 0, y 31, red", "x 0, y 0, red"),
    ],
)
def test_the_layout_can_swap_colours_turn_and_stack_chained_panels(keys, size, nearest, farthest):
    assert place_of(keys, 0) == (size, nearest)
    assert place_of(keys, 63) == (size, farthest)


def test_a_map_serves_a_panel_that_lights_four_lines_at_once(tmp_path):
    (tmp_path / "odd.csv").write_text("channel,x,y,color\n1535,31,15,B\n")
    device = load(write_rig(tmp_path, panel(SMALL + 'rows = 4\nlayout.map = "odd.csv"'))).device(
        "wall"
    )
    assert (device.settings.chips, device.settings.channels) == (4, 1536)
    assert device.layout.pixel_name(1535) == "x 31, y 15, blue"
    assert device.settings.output_name(1535) == "row 3, B2, output 63"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("width = 64\nheight = 128", "height: five address lines reach an even height of up to 64"),
        ("width = 64\nheight = 33", "up to 64, not 33"),
        ("width = 9000\nheight = 32\nrows = 8", "width: a lane may have 16384 pixels, not 18000"),
        ("width = 5000\nheight = 32", "fits is 448 × 32 pixels"),
        (SMALL + "rows = 3", "can be scanned in 1, 2, 4, 8 rows, not 3"),
        (SMALL + "rows = 4", "rows: .*give layout = { block"),
        (SMALL + "lanes = 6", "lanes: unknown key"),
        (SMALL + 'row_select = "direct"', "row_select: .* 4 direct rows at most"),
        (SMALL + 'driver = "FM6216A"', "driver: .*FM6124, ICN2037, FM6126A, .*MBI5124"),
        (SMALL + 'driver = "icn2053bp"', "driver: the ICN2053BP makes its own PWM"),
        (SMALL + 'driver = "mbi5124"\nclock = "19.875 MHz"', "clock: the MBI5124 allows 18.9 MHz"),
        (SMALL + 'driver = "MBI5124"\ndata_clocks = 3', "data_clocks: .* forbids .* 3 clocks"),
        (SMALL + "setup = [{ word = 0x10000, clocks = 4 }]", "word: must be .* 0 to 65535"),
        (SMALL + "setup = [{ word = [1, 2], clocks = 4 }]", "word: .* three for R, G and B"),
        (SMALL + "setup = [{ word = 1 }]", "'clocks' is missing"),
        (SMALL + "row_select = 1", 'row_select: .* row type 1, write "ab"'),
        (SMALL + 'row_select = "sm5266"\nrow_clock = "10 kHz"\nmin_refresh = 300', "row_clock: "),
        (SMALL + "rows = 4\nlayout.block = 5", "block: blocks of 5 .* a width of 32"),
        (SMALL + "rows = 4\nlayout = { block = 8, bands = [1, 1] }", "bands: .* 0 to 1"),
        (SMALL + "rows = 4\nlayout = { block = 8, bands = [0] }", "bands: .* each of them once"),
        (SMALL + "rows = 4\nlayout = { block = 8, reversed = [2] }", "reversed: .* 0 to 1"),
        (SMALL + 'invert = ["clock"]', "invert: 'clock' is unknown"),
        ("width = 32\nheight = 2\nflexible = true", "flexible: .* at least 2"),
        (SMALL + 'layout.colors = "RGG"', 'as in "BGR"'),
        (SMALL + "layout.width = 64", "with a width of 32"),
        (SMALL + "layout.stack = 3", "cannot be cut into 3"),
        (
            "width = 128\nheight = 64\nports = 2",
            "fits is 2 ports of 112 × 64 pixels at 12 bits, or 2 ports of 128 × 56 pixels at 12 "
            "bits, or 2 ports of 128 × 64 pixels at 10 bits",
        ),
    ],
)
def test_a_panel_that_cannot_be_driven_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        loads(panel(keys))

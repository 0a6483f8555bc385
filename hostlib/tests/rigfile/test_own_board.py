"""Any iCE40 and any usual oscillator, as data."""

import re
import subprocess

import numpy as np
import pytest
from tools import ice40_parts

from ledloom import InputError
from ledloom.pins.chain_light import steady_light
from ledloom.pins.trace import Trace, Waveform
from ledloom.rigfile import load, loads, probes
from ledloom_gateware.clock import Clock
from support import own_board, program, write_rig
from support.chain import chain_config, error_over_allowed, held, random_frames, violations

USUAL_MHZ = [10, 11.0592, 12, 13, 14.31818, 16, 19.2, 20, 24, 25, 26, 27, 32, 40, 48, 50, 100]
CHAIN = 'devices.wall = { chip = "IS31FL3726" }'


@pytest.mark.filterwarnings("ignore:invalid escape sequence")  # in IceStorm
def test_the_parts_are_those_of_icestorms_database():
    program("icepll", "fpga-icestorm")
    assert ice40_parts.describe() == ice40_parts.TARGET.read_text()


@pytest.mark.parametrize("mhz", USUAL_MHZ)
def test_the_pll_is_set_as_icepll_sets_it(mhz):
    clock = Clock.fastest(round(mhz * 1e6))
    words = [program("icepll", "fpga-icestorm"), "-i", str(mhz), "-o", str(clock.hz / 1e6)]
    said = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    theirs = re.findall(r"(?:DIV[RFQ]|FILTER_RANGE): +(\d+)", said)
    assert list(map(int, theirs)) == [clock.divr, clock.divf, clock.divq, clock.filter_range]


def test_every_oscillator_refreshes_32_chips_at_420_hz():
    clocks = {hz: Clock.fastest(hz) for hz in range(10_000_000, 100_000_001, 50_000)}
    assert max(clock.hz for clock in clocks.values()) * 1.001 <= 40e6
    slowest = min(clocks, key=lambda hz: clocks[hz].hz)
    for mhz in (slowest / 1e6, *USUAL_MHZ):
        assert chain_config(1, top=own_board(mhz)).schedules["wall"].refresh_hz >= 420, mhz


@pytest.mark.parametrize("mhz", [19.97, 100])
def test_the_pins_keep_the_datasheet_with_a_fast_crystal(mhz):
    config = chain_config(1, top=own_board(mhz))
    (levels,) = random_frames(config, 1)
    levels[0] = 4095
    trace = held(config, levels)
    light = steady_light(trace, probes(config)[0])
    assert 1e9 / light.period_ns == pytest.approx(config.schedules["wall"].refresh_hz)
    assert error_over_allowed(light.lit_ns, levels, 4095, lsb=0.5) <= 1

    def faster(wire):
        return Waveform(wire.starts_high, wire.edges_ns / 1.001)

    wires = {name: faster(wire) for name, wire in trace.wires.items()}
    fast = Trace(wires=wires, start_ns=trace.start_ns / 1.001, end_ns=trace.end_ns / 1.001)
    assert not violations(config, fast, from_power_on=False)


def test_a_board_may_be_a_file_beside_the_rig(tmp_path):
    write_rig(
        tmp_path, 'fpga = "iCE40HX4K-TQ144"\noscillator = 25e6\noscillator_pin = 21', "pcb.toml"
    )
    config = load(write_rig(tmp_path, f'board = "pcb.toml"\n{CHAIN}'))
    assert (config.board.fpga.name, config.gateware.clock.oscillator_hz) == (
        "iCE40HX4K-TQ144",
        25e6,
    )


@pytest.mark.parametrize(
    ("top", "error"),
    [
        (own_board(fpga="iCE40UP6K-SG48"), r"board\.fpga.*iCE40UP5K"),
        (own_board(fpga="iCE40UP5K-TQ144"), r"board\.fpga.*choose from SG48, UWG30"),
        (own_board(pin=1), r"board\.oscillator_pin.*no I/O pin 1; it has 2, 3"),
        (own_board(8), r"board\.oscillator.*10 to 133 MHz"),
        (own_board(12, "iCE40HX1K-VQ100", 21), r"board\.oscillator.*no PLL.*24 to 39.96 MHz"),
        (own_board(32, "iCE40LP384-QN32", 2), "larger `board`"),
        (own_board() + "\nuart = { rx = 35, tx = 2 }", r"uart\.rx.*35.*oscillator"),
        (own_board() + "\nuart = { rx = 2, tx = 2 }", r"uart\.tx.*pin 2"),
        (own_board(pin=20) + "\nuart = { rx = 35, tx = 2 }", r"uart\.rx.*PLL"),
    ],
)
def test_a_board_that_cannot_be_names_the_key_and_the_remedy(top, error):
    with pytest.raises(InputError, match=error):
        loads(f"{top}\n{CHAIN}")


LOADED = 'link = "/dev/spidev0.0"\nload = { creset = "gpiochip0:1", cdone = "gpiochip0:2" }\n'
APART = LOADED + "spi = { sck = 2, copi = 3, cipo = 4, cs_n = 6 }"


@pytest.mark.parametrize(
    ("top", "pins", "error"),
    [
        (APART, "clk = 15", r"pins\.clk: with `load`, pin 15 is wired to the host as spi_sck"),
        (APART, "serial_out = 14", "pin 14 is wired to the host"),
        (LOADED, "enable_n = 16", "pin 16 is wired to the host"),
        (LOADED + "spi = { copi = 14, cipo = 17 }", "", r"spi\.copi: with `load`, pin 14"),
        (LOADED + "spi.cs_n = 39", "", r"spi\.cs_n: pin 39 has no pull-up"),
        ("uart = { rx = 40, tx = 2 }", "", r"uart\.rx: pin 40 has no pull-up"),
        ("", "serial_out = 41", r"pins\.serial_out: pin 41 has no pull-up"),
    ],
)
def test_a_pin_that_is_driven_from_elsewhere_or_would_float_is_refused(top, pins, error):
    with pytest.raises(InputError, match=error):
        loads(f'{own_board()}\n{top}\ndevices.a = {{ chip = "SN3726", pins = {{ {pins} }} }}')


def test_without_load_the_configuration_pins_are_free_and_a_driven_input_needs_no_pull_up():
    top = f'{own_board()}\nlink = "/dev/spidev0.0"\nspi.copi = 39'
    spec = loads(top + '\ndevices.a = { chip = "SN3726", pins.clk = 15 }').gateware
    assert (spec.chains[0].clk, spec.link_pins[1]) == ("15", "39")


def test_a_calibrated_led_takes_its_devices_white_balance():
    config = loads("""
        [devices.wall]
        chip = "IS31FL3726"
        layout = { width = 2, height = 1, colors = "RGB" }
        white_balance = { green = 0.5 }
        [leds]
        plain = { device = "wall", channel = 1 }
        matched = { device = "wall", channel = 4, calibrated = true }
    """)
    full = [led.level(led.max_brightness) for led in config.leds]
    np.testing.assert_allclose(full, [4095, 2048], atol=1)

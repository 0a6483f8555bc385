"""The file that `ledloom build` writes: its light, and its timing at the pins."""

import pytest

from cocotbext.ledloom.cases import show_random
from cocotbext.ledloom.ports import sleep
from ledloom import rigfile
from ledloom.link.spi import FASTEST_REPLY_HZ
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile.link import FASTEST_SPI_HZ
from support import own_board
from support.pins import pcc_changes
from support.spi import HOST_OUTPUT_DELAY_NS, HOST_SETUP_NS, LONGEST_CIPO_DELAY_NS

from .harness import Design, cocotb_test
from .harness.light import assert_chains_show_their_levels
from .harness.placement import built_delays
from .rigs import ICESTICK

pytestmark = pytest.mark.heavy

# The slowest FPGA, with as many pins as a chain can have.
WIDEST = """
link = "ftdi://ftdi:2232h/1"
devices.wall = { chip = "IS31FL3726", lanes = 16, chips = 64 }
"""
STANDBY = f"""
{own_board(25, "iCE40HX8K-CB132", "A7")}
standby = "default"
devices.wall = {{ chip = "IS31FL3726", depth = 8 }}
devices.backlight.chip = "IS31BL3212"
leds.ready = {{ device = "wall", channel = 1, trigger = "default-on" }}
leds."dim{{n}}" = {{ device = "wall", channel = 2, count = 2, brightness = 40 }}
leds.lcd = {{ device = "backlight", channel = 0, trigger = "timer", delay_on = 4, delay_off = 1 }}
"""
# nextpnr leaves out the I/O cells. These are IceStorm's longest for a UP5K, rounded up.
PAD_IN_NS, PAD_OUT_NS = 1.3, 4.6
MOST_SKEW_NS = 0.5
HALF_PERIOD_NS = 0.5e9 / FASTEST_SPI_HZ


@cocotb_test(Design(ICESTICK, bitstream=True))
def test_an_unpacked_bitstream_shows_a_frame_at_the_planned_rate(bench):
    """IceStorm cannot read SPRAM back, so this takes a board that has none."""
    with bench.open() as rig:
        show_random(rig, seed=3)
        light = assert_chains_show_their_levels(bench, rig)["wall"]
        planned_hz = rig["wall"].settings.schedule.refresh_hz
    assert 1e9 / light.period_ns == pytest.approx(planned_hz, rel=1e-3)


@cocotb_test(Design(STANDBY, bitstream=True))
def test_an_unpacked_bitstream_shows_its_standby_picture_and_blinks_with_the_link_idle(bench):
    sleep(0.004)
    trace = bench.trace()
    lit_ns = steady_light(trace.between(1e6, trace.end_ns), bench.probes["wall"]).lit_ns
    assert lit_ns / lit_ns.max() * 255 == pytest.approx([0, 255, 40, 40] + [0] * 12, abs=0.5)
    assert bench.light("backlight") == pytest.approx(1)
    sleep(0.0112)
    changes = pcc_changes(bench.trace(), bench.probes["backlight"])
    assert [change.edges for change in changes[:5]] == [1, 0, 1, 0, 1]
    assert changes[4].first_edge_ns - changes[2].first_edge_ns == pytest.approx(5e6, rel=0.002)


@pytest.fixture(scope="module")
def delays():
    return built_delays(WIDEST)


def from_pad(delays, name):
    return delays.arrivals((f"{name}_pad", "D_IN_0"))


def margins(delays, name, launched_ns):
    """The least set-up and hold margins of an input that changes `launched_ns` after SCK falls."""
    sck, setups, holds = from_pad(delays, "spi_sck"), [], []
    for pin, times in from_pad(delays, name).items():
        if pin in delays.checks:
            clock, edge, setup_ns, hold_ns = delays.checks[pin]
            if clock in sck:
                assert edge == "pos"
                # Both signals cross an input pad, whose delays cancel.
                setups.append(
                    HALF_PERIOD_NS + min(sck[clock]) - launched_ns - max(times) - setup_ns
                )
                holds.append(HALF_PERIOD_NS + min(times) - max(sck[clock]) - hold_ns)
    return min(setups), min(holds)


def test_every_led_pin_leaves_from_its_pads_register_with_no_skew(delays):
    pads = [f"{pad.name}_pad" for pad in rigfile.loads(WIDEST).gateware.led_pads()]
    assert len(pads) == 19
    # An output that is not registered in its pad has no set-up time there.
    clocks = [delays.checks[pad, "D_OUT_0"][0] for pad in pads]
    (tree,) = [
        arrivals
        for buffer in delays.pins("GLOBAL_BUFFER_OUTPUT")
        if clocks[0] in (arrivals := delays.arrivals(buffer))
    ]
    times = [time_ns for clock in clocks for time_ns in tree[clock]]
    assert max(times) - min(times) <= MOST_SKEW_NS


def test_copi_meets_its_set_up_and_hold_times_at_the_fastest_clock(delays):
    setup_ns, hold_ns = margins(delays, "spi_copi", HOST_OUTPUT_DELAY_NS)
    assert setup_ns > 2 and hold_ns > 2


def test_select_may_fall_half_a_period_before_the_first_clock(delays):
    setup_ns, _ = margins(delays, "spi_cs_n", 0)
    assert setup_ns > 2


def test_cipo_settles_before_the_host_needs_it(delays):
    clocks = {clock for clock, *_ in delays.checks.values()}
    (inside_ns,) = [
        max(times) + max(to_pad)
        for pin, times in from_pad(delays, "spi_sck").items()
        if pin in clocks and (to_pad := delays.arrivals(pin).get(("spi_cipo_pad", "D_OUT_0")))
    ]
    delay_ns = PAD_IN_NS + inside_ns + PAD_OUT_NS
    assert delay_ns < LONGEST_CIPO_DELAY_NS
    assert LONGEST_CIPO_DELAY_NS + HOST_SETUP_NS < 0.5e9 / FASTEST_REPLY_HZ

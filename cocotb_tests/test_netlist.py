"""The synthesized netlist, on Yosys's models of the iCE40's cells.

This is the check on SPRAM, block RAM, the pads' registers and initial values. Verilator starts
whatever has no initial value at random. Icarus shows it as undefined, but is far slower.
"""

import pytest

from cocotbext.ledloom.cases import show_random
from cocotbext.ledloom.ports import sleep
from support import ALL_PARTS

from .harness import Design, cocotb_test
from .harness.light import assert_chains_show_their_levels, assert_chips_show_their_levels
from .rigs import DIRECT_ROWS, ICESTICK, SMALL_PANEL, SMALL_SPI

pytestmark = pytest.mark.heavy


@cocotb_test(Design(ALL_PARTS.read_text(), netlist=True, four_state=True))
def test_the_pins_are_safe_before_any_clock_and_until_after_the_pll_locks(bench):
    sleep(0.5e-6)
    assert not bench.dut.clk.value and bench.dut.uart_tx.value == 1
    while not bench.dut.pll_locked.value:
        sleep(1e-6)
    locked_ns = bench.trace().end_ns
    sleep(35e-6)

    for name, wire in bench.trace().wires.items():
        assert wire.starts_high == name.endswith(("_enable_n", "_scl", "_sda")), name
        if name.endswith("_clk"):
            # The flush starts only once block RAM can be trusted.
            assert wire.edges_ns[0] >= locked_ns + 15_000
        else:
            assert not len(wire.edges_ns), name


@cocotb_test(Design(ALL_PARTS.read_text(), netlist=True))
def test_every_engine_shows_a_frame_on_the_icebreaker(bench):
    chips = bench.attach_chips()
    with bench.open() as rig:
        show_random(rig, seed=1)
        assert_chains_show_their_levels(bench, rig)
        assert_chips_show_their_levels(chips, rig)
    assert bench.light("backlight") * 23 == pytest.approx(rig["backlight"].current_ma)


@cocotb_test(
    icestick_block_ram=Design(ICESTICK, netlist=True),
    direct_rows=Design(DIRECT_ROWS, netlist=True),
    panel=Design(SMALL_PANEL, netlist=True),
    spi_in_four_states=Design(SMALL_SPI, netlist=True, four_state=True),
)
def test_a_chain_shows_a_frame_at_the_planned_rate(bench):
    with bench.open() as rig:
        show_random(rig, seed=2)
        light = assert_chains_show_their_levels(bench, rig)["wall"]
        planned_hz = rig["wall"].settings.schedule.refresh_hz
        assert 1e9 / light.period_ns == pytest.approx(planned_hz, rel=1e-3)
        for bit in range(len(bench.config.gateware.held_low)):
            assert bench.dut.held_low.value[bit] == 1
        if bench.config.link.spi:
            assert bench.dut.spi_cipo.value == "Z", "the flash shares this line"

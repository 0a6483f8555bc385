"""`cocotbext.ledloom` on a design that is not ours, under both simulators."""

import re
import tracemalloc

import cocotb
import pytest
from cocotb.clock import Clock
from cocotb.triggers import Timer
from cocotbext.i2c import I2cMaster

from cocotbext.ledloom import Monitor
from cocotbext.ledloom.simulators import icarus, verilator
from ledloom import InputError, rigfile
from support import program

from .harness import require_pass, simulate
from .harness.designs import verilog

pytestmark = pytest.mark.slow

BAR = rigfile.loads('devices.bar = { chip = "SN3726", lanes = 2 }')
RING = rigfile.loads('devices.ring = { chip = "IS31FL3236A", address = 0x3C }')


def watch(dut, **changes):
    Clock(dut.clk, 100, "ns", impl="gpi").start(start_high=False)
    wires = {"bar_clk": dut.sck, "bar_latch": dut.le, "bar_enable_n": dut.oe_n, "bar_sin": dut.sdi}
    return Monitor(BAR, **{name: each for name, each in (wires | changes).items() if each != 0})


@cocotb.test()
async def light_in_bounded_memory(dut):
    monitor = watch(dut, window=0.0004)
    await Timer(2, "ms")
    tracemalloc.start()
    sizes = []
    for milliseconds in (2, 18):
        await Timer(milliseconds, "ms")
        monitor.check()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 300_000, sizes
    lit = [0.5 * (0x80F1_0003 >> channel & 1) for channel in range(32)]
    assert monitor.light("bar", seconds=0.000384) == pytest.approx(lit, abs=0.01)
    flicker = monitor.flicker("bar")
    assert flicker.lit == pytest.approx(lit, abs=0.02)
    assert (flicker.svm_at_full, flicker.flicker_free_from) == (0, pytest.approx(1))
    cycle_s = 1 / flicker.visual_refresh_hz
    assert [flicker.banding(cycles * cycle_s).max() for cycles in (0.25, 2)] == pytest.approx(
        [1, 0], abs=1e-6
    )
    with pytest.raises(ValueError, match="longer `window`"):
        monitor.light("bar", seconds=0.001)


@cocotb.test()
async def a_failure_names_rule_wire_time_value_and_limit(dut):
    monitor = watch(dut)
    dut.lit_cycles.value = 20
    await Timer(100, "us")
    said = (
        r"ENABLE low \(tWENA, enable_low\) on bar_enable_n at [\d.]+ ms: measured 2 µs, limit ≥ 3"
    )
    with pytest.raises(AssertionError, match=said):
        monitor.check()


@cocotb.test()
async def an_unknown_level(dut):
    monitor = watch(dut, bar_latch=dut.spare)
    await Timer(30, "us")
    if "icarus" in cocotb.SIM_NAME.lower():
        with pytest.raises(AssertionError, match="bar_latch is X or Z throughout"):
            monitor.check()


@cocotb.test()
async def a_driver_that_never_moves_fails(dut):
    wires = {"bar_clk": dut.sck, "bar_latch": dut.le, "bar_enable_n": dut.oe_n, "bar_sin": dut.sdi}
    chain = Monitor(BAR, **wires)
    bus = Monitor(RING, i2c_scl=dut.scl, i2c_sda=dut.sda, answer=False)
    await Timer(30, "us")
    for monitor, reason in ((chain, "bar .* CLOCK never rose"), (bus, "ring .* 0x3c was never")):
        with pytest.raises(AssertionError, match=reason):
            monitor.check()


@cocotb.test()
async def bad_keywords(dut):
    for changes, error in (
        ({"bar_oe": dut.oe_n}, "no wire of the rig, whose wires are bar_clk, bar_latch"),
        ({"bar_latch": 0}, "no handle is given for bar_latch"),
        ({"bar_clk": dut.sdi}, "needs a width of 1, and own.sdi is 2 bits wide"),
        ({"bar_clk": "sck"}, "needs the handle of a signal"),
    ):
        with pytest.raises(InputError, match=re.escape(error)):
            watch(dut, **changes)


@cocotb.test()
async def an_i2c_part_answers(dut):
    monitor = Monitor(RING, i2c_scl=dut.scl, i2c_sda=dut.sda, i2c_sda_o=dut.chip_sda_o)
    host = I2cMaster(sda=dut.sda, sda_o=dut.sda_o, scl=dut.scl, scl_o=dut.scl_o, speed=400e3)
    await Timer(5, "us")
    for data in ([0x00, 1], [0x01, 51], [0x26, 1], [0x25, 0]):
        await host.write(0x3C, data)
        await host.send_stop()
    assert monitor.light("ring") == pytest.approx([0.2] + [0] * 35, abs=0.002)


@pytest.mark.parametrize("simulator", [icarus, verilator])
def test_the_monitor_on_a_plain_driver(simulator, tmp_path):
    program("iverilog")
    results = simulate(simulator("own", verilog("own.v")), __name__, tmp_path)
    assert len(results) == 6
    for name in results:
        require_pass(results, name)


def test_a_time_step_that_is_too_coarse_is_named(tmp_path):
    program("iverilog")
    text = verilog("own.v")["own.v"].replace("1ns / 1ps", "1us / 100ns")
    (log,) = simulate(icarus("own", {"own.v": text}), __name__, tmp_path, only="an_i2c.*").values()
    assert "time step of 100 ns is too coarse" in log

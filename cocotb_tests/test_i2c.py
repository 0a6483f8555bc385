"""The I2C engine against cocotbext-i2c's target, and both drivers against the register models."""

import cocotb
import numpy as np
import pytest
from cocotb.task import resume
from cocotb.triggers import ClockCycles, Timer
from cocotbext.i2c import I2cMemory

from cocotbext.ledloom.cases import show_random
from ledloom.link.i2c import Fault, I2cError, Transfer
from support import ALL_PARTS
from support.pins import i2c_transfers
from support.rigs import fpga_of

from .harness import Design, cocotb_test, unseen_rules
from .harness.light import assert_chains_show_their_levels, assert_chips_show_their_levels

pytestmark = pytest.mark.slow

STANDARD = Design("""
i2c.speed = "100 kHz"
devices.ring = { chip = "IS31FL3236A", address = 0x3F }
""")
FAST = Design(ALL_PARTS.read_text())
FAST_PLUS = Design('devices.keys = { chip = "IS31FL3746A", address = 0x6F, pins.sdb = "auto" }')
at_every_speed = cocotb_test(at_100_khz=STANDARD, at_400_khz=FAST, at_1_mhz=FAST_PLUS)

ADDRESS = 0x50
DATA = bytes([0x00, 0xFF, 0xA5, 0x01, 0x80])


class Memory(I2cMemory):
    """It can stretch the clock after each byte written, and refuse one value."""

    def __init__(self, dut, *, stretch_us=0, refuses=None):
        super().__init__(sda=dut.sda, sda_o=dut.sda_o, scl=dut.scl, scl_o=dut.scl_o, addr=ADDRESS)
        self._stretch_us, self._refuses = stretch_us, refuses

    async def handle_write(self, data):
        if self._stretch_us:
            await Timer(self._stretch_us, "us")
        await super().handle_write(data)

    async def _recv_byte_ack(self, ack):
        byte = await self._recv_byte()
        if not isinstance(byte, str):  # "start" or "stop"
            await self._send_bit(byte == self._refuses)
        return byte


@at_every_speed
def test_writes_have_no_gaps_and_reads_follow_a_repeated_start(bench):
    memory = bench.make(Memory, bench.dut)
    memory.write_mem(0x80, DATA[::-1])
    with bench.open() as rig:
        replies = fpga_of(rig).i2c.run(
            [Transfer(ADDRESS, 0x10, DATA), Transfer(ADDRESS, 0x80, read=len(DATA))]
        )
    assert memory.read_mem(0x0F, len(DATA) + 2) == b"\0" + DATA + b"\0"
    assert replies == [b"", DATA[::-1]]

    trace = bench.trace()
    write, pointer, read = i2c_transfers(trace)
    assert pointer.end_ns == read.start_ns, "a STOP came between them"
    assert read.acks == (True,) * len(DATA) + (False,)
    clock = trace.between(write.start_ns, write.end_ns).wires["i2c_scl"]
    speeds = 1e9 / np.diff(clock.rises_ns) / bench.config.i2c_hz
    assert speeds.min() > 0.96 and speeds.max() <= 1
    assert unseen_rules(bench, "i2c") <= {"sdb_idle"}


@at_every_speed
def test_the_byte_that_was_not_acknowledged_is_reported_and_ends_the_transfer(bench):
    memory = bench.make(Memory, bench.dut, refuses=0xEE)
    cases = [
        (Transfer(ADDRESS + 1, 0, b"\1"), Fault.ABSENT, 0),
        (Transfer(ADDRESS, 0xEE, read=1), Fault.REFUSED, 1),
        (Transfer(ADDRESS, 0, b"\1\2\xee\3"), Fault.REFUSED, 4),
    ]
    with bench.open() as rig:
        for transfer, fault, acknowledged in cases:
            with pytest.raises(I2cError) as caught:
                fpga_of(rig).i2c.run([transfer, Transfer(ADDRESS, 0x20, b"\x77")])
            assert (caught.value.fault, caught.value.acknowledged) == (fault, acknowledged)
        on_wire = [transfer.acks for transfer in i2c_transfers(bench.trace())]
        assert on_wire == [(True,) * acknowledged + (False,) for *_, acknowledged in cases]
        assert fpga_of(rig).i2c.run([Transfer(ADDRESS, 0, read=2)]) == [b"\1\2"]
    assert memory.read_mem(0x20, 1) == b"\0"


@cocotb_test(FAST_PLUS)
def test_a_stretched_clock_is_waited_for(bench):
    bench.make(Memory, bench.dut, stretch_us=23)
    with bench.open() as rig:
        transfers = [Transfer(ADDRESS, 0, DATA), Transfer(ADDRESS, 0, read=len(DATA))]
        assert fpga_of(rig).i2c.run(transfers) == [b"", DATA]
    lows_ns = bench.trace().wires["i2c_scl"].lows_ns()
    assert (lows_ns >= 23_000).sum() == 2 + len(DATA)


@resume
async def pull(line, *, low):
    line.value = not low
    await Timer(5, "us")


@resume
async def hold_sda_for(dut, clocks):
    """As a target does whose controller was reset in the middle of a read."""

    async def release():
        await ClockCycles(dut.scl, clocks, rising=False)
        await Timer(100, "ns")
        dut.sda_o.value = 1

    dut.sda_o.value = 0
    cocotb.start_soon(release())
    await Timer(5, "us")


def fault_of_a_write(rig):
    with pytest.raises(I2cError) as caught:
        fpga_of(rig).i2c.run([Transfer(ADDRESS, 0, DATA)])
    return caught.value.fault


def assert_the_bus_works(bench, rig):
    bench.make(Memory, bench.dut)
    transfers = [Transfer(ADDRESS, 0, DATA), Transfer(ADDRESS, 0, read=len(DATA))]
    assert fpga_of(rig).i2c.run(transfers) == [b"", DATA]


@cocotb_test(FAST_PLUS)
def test_a_stuck_scl_is_reported_after_25_ms_and_the_bus_works_once_it_is_free(bench):
    with bench.open() as rig:
        pull(bench.dut.scl_o, low=True)
        start_s = rig.now
        assert fault_of_a_write(rig) is Fault.SCL_STUCK
        assert 0.025 <= rig.now - start_s < 0.027
        pull(bench.dut.scl_o, low=False)
        assert all(bench.trace().wires[line].ends_high for line in ("i2c_scl", "i2c_sda"))
        assert_the_bus_works(bench, rig)


@cocotb_test(FAST_PLUS)
def test_a_stuck_sda_is_clocked_then_reported_and_the_bus_works_once_it_is_free(bench):
    with bench.open() as rig:
        pull(bench.dut.sda_o, low=True)
        assert fault_of_a_write(rig) is Fault.SDA_STUCK
        # Nine clocks to clear the bus, and one that tries to send a STOP.
        assert len(bench.trace().wires["i2c_scl"].rises_ns) == 9 + 1
        pull(bench.dut.sda_o, low=False)
        assert_the_bus_works(bench, rig)


@cocotb_test(FAST_PLUS)
def test_a_target_that_holds_sda_for_up_to_nine_clocks_is_clocked_free(bench):
    with bench.open() as rig:
        for clocks in (1, 5, 9):
            hold_sda_for(bench.dut, clocks)
            # Nothing is on the bus, so this shows that SDA was high for the acknowledge bit.
            assert fault_of_a_write(rig) is Fault.ABSENT
        assert_the_bus_works(bench, rig)


@cocotb_test(FAST)
def test_all_five_parts_show_their_levels_at_once(bench):
    chips = bench.attach_chips()
    with bench.open() as rig:
        for seed in (1, 2):
            show_random(rig, seed)
            rig.wait(0)
            assert_chips_show_their_levels(chips, rig)
        assert_chains_show_their_levels(bench, rig)
    assert bench.light("backlight") * 23 == pytest.approx(rig["backlight"].current_ma)


@cocotb_test(FAST_PLUS)
def test_sdb_shuts_the_matrix_down_and_wakes_it(bench):
    chips = bench.attach_chips()
    with bench.open() as rig:
        assert not chips["keys"].sdb
        show_random(rig, seed=3)
        for shutdown in ("hardware", False):
            rig["keys"].configure(shutdown=shutdown)
            rig.show()
            rig.wait(0)
            assert chips["keys"].sdb == chips["keys"].light().any() == (not shutdown)
        assert_chips_show_their_levels(chips, rig)
    assert not unseen_rules(bench, "keys")

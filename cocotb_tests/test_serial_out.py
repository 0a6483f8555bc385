"""The SERIAL-OUT loop: the gateware counts the clocks at which it differs from SERIAL-IN."""

from collections import deque

import cocotb
import numpy as np
import pytest
from cocotb.triggers import Timer

from ledloom.chips.chain.checks import Loop
from support.rigs import fpga_of

from .harness import Design, cocotb_test
from .rigs import WATCHDOG_S, WATCHED

pytestmark = pytest.mark.slow

# The same as in the watchdog's tests, so that one simulator is built for both.
DESIGN = Design(WATCHED, watchdog_s=WATCHDOG_S)
PATTERN = np.random.default_rng(1).integers(2, size=32, dtype=np.uint16)
REPEATS = 3
# The bits in the order that they are shifted. The farthest output's goes first.
ROUND = np.concatenate([np.tile(PATTERN[::-1], REPEATS), np.zeros_like(PATTERN)])


class Lane:
    """A shift register, whose last bit is back at the FPGA `delay_ns` after CLOCK rises."""

    def __init__(self, dut):
        self.rewire(bits=32)
        self._dut = dut
        cocotb.start_soon(self._shift())

    def rewire(self, *, bits, delay_ns=20, stuck_at=None):
        self._bits = deque([0] * bits, maxlen=bits)
        self._delay_ns, self._stuck_at = delay_ns, stuck_at

    async def _shift(self):
        while True:
            await self._dut.chain_clk.rising_edge
            self._bits.append(int(self._dut.chain_sin0.value))
            level = self._bits[0] if self._stuck_at is None else self._stuck_at
            cocotb.start_soon(self._arrive(level))

    async def _arrive(self, level):
        await Timer(self._delay_ns, "ns")
        self._dut.serial_out_o.value = level


def mismatches(rig, *, half_period_cycles=1):
    loop = Loop(fpga_of(rig).chains["wall"])
    return loop.send(PATTERN, times=REPEATS, half_period_cycles=half_period_cycles)


def mismatches_of_a_lane(bits):
    return np.count_nonzero(ROUND[np.arange(ROUND.size) - bits] != ROUND)


@cocotb_test(DESIGN)
def test_the_count_is_exact_for_a_right_a_short_a_long_and_a_broken_lane(bench):
    lane = bench.make(Lane, bench.dut)
    with bench.open() as rig:
        for bits in (32, 16, 48):
            lane.rewire(bits=bits)
            assert mismatches(rig) == mismatches_of_a_lane(bits)
        for level in (0, 1):
            lane.rewire(bits=32, stuck_at=level)
            assert mismatches(rig) == np.count_nonzero(level != ROUND)
    assert not len(bench.trace().wires["wall_enable_n"].edges_ns)


@cocotb_test(DESIGN)
def test_serial_out_has_a_whole_clock_period_to_come_back(bench):
    """CLOCK's period is 50.3 ns at its fastest. A bit that comes later is taken for the next."""
    lane = bench.make(Lane, bench.dut)
    # CLOCK pauses between shifts, so even a late bit is there for the first clock of each.
    lag = np.where(np.arange(ROUND.size) % PATTERN.size, 33, 32)
    on_time, late = mismatches_of_a_lane(32), mismatches_of_a_lane(lag)
    assert on_time != late
    with bench.open() as rig:
        for delay_ns, half_period_cycles, count in [
            (1, 1, on_time),
            (49, 1, on_time),
            (52, 1, late),
            (52, 2, on_time),
        ]:
            lane.rewire(bits=32, delay_ns=delay_ns)
            assert mismatches(rig, half_period_cycles=half_period_cycles) == count

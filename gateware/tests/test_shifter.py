"""The shifter alone: words from a stand-in for the frame store in, and CLOCK and data out."""

import random
from collections import deque
from typing import NamedTuple

import numpy as np
import pytest

from ledloom.chips.schedule.encoder import Encoder
from ledloom_gateware.chain.shifter import Shifter
from ledloom_gateware.chain.store import READ_LATENCY
from ledloom_gateware.protocol import TIMER_BIAS, Packing

GROUPS, DEPTH = 3, 5
FRAME = random.Random(1).choices(range(1 << 16), k=GROUPS * DEPTH)
GARBAGE = 0xB5A7


class Lines(NamedTuple):
    """CLOCK, the data lines and the read request, in each cycle."""

    clk: np.ndarray
    sin: np.ndarray
    ask: np.ndarray

    @property
    def rises(self):
        return np.flatnonzero(np.diff(self.clk) == 1) + 1

    @property
    def clocked(self):
        return self.sin[self.rises].tolist()


@pytest.fixture
def shift(simulate):
    """`starts` gives the plane to start in some cycles, with None for zeros."""

    def shift(starts, *, lanes=1, half_period=1, dense=False, frame=FRAME):
        shifter, samples = Shifter(lanes=lanes, max_chips=4, buffer_words=256, dense=dense), []

        async def testbench(sim):
            sim.set(shifter.last_group, len(frame) // DEPTH - 1)
            sim.set(shifter.depth, DEPTH)
            sim.set(shifter.half_period, half_period - TIMER_BIAS)
            answers = deque([GARBAGE] * READ_LATENCY)
            for cycle in range(max(starts) + 2 * half_period * 16 * (GROUPS + 1)):
                sim.set(shifter.shift.start, cycle in starts)
                sim.set(shifter.shift.zeros, starts.get(cycle, 0) is None)
                sim.set(shifter.shift.plane, starts.get(cycle) or 0)
                ask = sim.get(shifter.read.ask)
                answers.append(frame[sim.get(shifter.read.address)] if ask else GARBAGE)
                sim.set(shifter.read.word, answers.popleft())
                samples.append((sim.get(shifter.clk), sim.get(shifter.sin), ask))
                await sim.tick()

        simulate(shifter, testbench)
        return Lines(*np.transpose(samples))

    return shift


def plane_of(plane, *, lanes=1, bits_per_clock=1):
    words = FRAME[plane::DEPTH][:GROUPS]
    return [(word >> bit) % (1 << lanes) for word in words for bit in range(0, 16, bits_per_clock)]


@pytest.mark.parametrize(("lanes", "bits_per_clock"), [(1, 1), (2, 2), (3, 4), (8, 8), (16, 16)])
def test_a_plane_goes_out_once_from_the_lowest_bits_of_each_word(shift, lanes, bits_per_clock):
    lines = shift({0: 2}, lanes=lanes)
    assert lines.clocked == plane_of(2, lanes=lanes, bits_per_clock=bits_per_clock)


@pytest.mark.parametrize("lanes", range(1, 17))
@pytest.mark.parametrize("dense", [False, True])
def test_every_bit_that_the_host_packs_leaves_on_its_lane(shift, lanes, dense):
    packing, codes = Packing.of(lanes, dense=dense), np.arange(1 << DEPTH, dtype=np.uint16)
    levels = np.random.default_rng(lanes).choice(codes, (lanes, 32))
    encoder = Encoder(packing, [32] * lanes, bits=DEPTH, codes=codes)
    frame = encoder.encode(levels.ravel()).tolist()
    assert not dense or 16 * len(frame) == DEPTH * levels.size
    # The first shift is abandoned, and must leave nothing behind.
    lines = shift({0: 0, 25: 1, 125: None}, lanes=lanes, dense=dense, frame=frame)
    plane = (1 << np.arange(lanes)) @ (levels[:, ::-1] >> DEPTH - 2 & 1)
    assert lines.clocked[12:] == plane.tolist() + [0] * 32


def test_zeros_take_the_same_clocks_as_a_plane(shift):
    zeros, plane = shift({0: None}), shift({0: 0})
    assert zeros.clocked == [0] * 16 * GROUPS
    assert zeros.clk.tolist() == plane.clk.tolist()


@pytest.mark.parametrize("half_period", [1, 2, 32])
def test_clock_is_even_ends_low_and_data_changes_only_as_it_falls(shift, half_period):
    lines = shift({0: 1}, half_period=half_period)
    assert set(np.diff(np.flatnonzero(np.diff(lines.clk)))) == {half_period}
    assert not lines.clk[-1]
    for cycle in lines.rises:
        assert len(set(lines.sin[cycle - half_period : cycle + half_period])) == 1


def test_a_new_start_abandons_the_shift_that_is_under_way(shift):
    lines = shift({0: 1, 41: 4})
    assert lines.clocked == plane_of(1)[:20] + plane_of(4)


def test_the_store_is_never_asked_in_two_cycles_running(shift):
    lines = shift({0: 0}, lanes=16)
    assert np.diff(np.flatnonzero(lines.ask)).tolist() == [2] * (GROUPS - 1)

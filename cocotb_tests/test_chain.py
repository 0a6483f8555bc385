"""Chains, from the host library through the UART pins to the light."""

import numpy as np
import pytest

from cocotbext.ledloom.cases import show_random, steady_s
from support import REFERENCE, own_board
from support.chain import steps_back
from support.pins import longest_dark_ns, rounds, shortest_flash_ns

from .harness import Design, cocotb_test, unseen_rules
from .harness.light import assert_chains_show_their_levels
from .rigs import ODD_SHAPES, ONE_CHIP

pytestmark = pytest.mark.slow

ODD_SHAPES_PLAIN = """
devices.wall = { chip = "IS31FL3726", lanes = 3, chips = 5, depth = 6, schedule = "plain" }
devices.bar = { chip = "SN3726", lanes = 9, chips = 2, depth = 8, schedule = "plain" }
"""
SIXTEEN_LANES_IN_BLOCK_RAM = """
board = "hx8k-breakout"
devices.wall = { chip = "SN3726", lanes = 16, chips = 3, depth = 9 }
"""


@cocotb_test(
    one_chip=Design(ONE_CHIP),
    one_bit=Design(ONE_CHIP + "depth = 1"),
    dithered=Design(ONE_CHIP + "depth = 13"),
    fast_at_12_mbaud=Design(f'baud = 12000000\n{ONE_CHIP}chips = 5\nschedule = "fast"'),
    odd_shapes=Design(ODD_SHAPES),
    plain=Design(ODD_SHAPES_PLAIN),
    from_100_mhz=Design(f"{own_board(100)}\n{ONE_CHIP}"),
    sixteen_lanes=Design(SIXTEEN_LANES_IN_BLOCK_RAM),
)
def test_the_light_is_the_picture(bench):
    with bench.open() as rig:
        show_random(rig, seed=1)
        lights = assert_chains_show_their_levels(bench, rig)
        for name, light in lights.items():
            planned_hz = rig[name].settings.schedule.repeat_hz
            assert 1e9 / light.period_ns == pytest.approx(planned_hz, rel=1e-3)


@cocotb_test(Design(ONE_CHIP + 'chips = 3\ndepth = 8\nclock = "3 MHz"'))
def test_a_slower_clock_is_never_exceeded(bench):
    with bench.open() as rig:
        show_random(rig, seed=2)
        assert_chains_show_their_levels(bench, rig)
    fastest_hz = 1e9 / bench.trace().wires["wall_clk"].periods_ns().min()
    assert 2.5e6 < fastest_hz <= 3e6


@cocotb_test(Design(REFERENCE.read_text()))
def test_the_reference_rig_shows_all_4096_levels(bench):
    levels = np.random.default_rng(3).permutation(4096)
    with bench.open() as rig:
        rig["wall"].set(levels)
        rig.show()
        light = assert_chains_show_their_levels(bench, rig)["wall"]
    by_level = np.argsort(levels)
    lit_ns = light.lit_ns[by_level]
    assert steps_back(light.lit_ns, levels) <= 0.003
    assert 1e9 / light.period_ns >= 400
    assert lit_ns[-1] / light.period_ns >= 0.85
    assert min(lit_ns[1], shortest_flash_ns(light)) >= 480
    assert longest_dark_ns(light)[by_level][4096 // 8 :].max() <= 333_000
    assert not unseen_rules(bench, "wall")


@cocotb_test(Design(ONE_CHIP + "chips = 8\ndepth = 8"))
def test_every_round_shows_one_whole_frame_and_frames_keep_their_order(bench):
    frames = np.random.default_rng(4).integers(0, 256, (6, 128))
    frames[:, 0] = 255
    # These two go as patches to a copy of the frame before.
    frames[2, :-3], frames[3, 4:] = frames[1, :-3], np.append(frames[1, 4:-3], frames[2, -3:])
    with bench.open() as rig:
        for frame in frames:
            rig["wall"].set(frame)
            rig.show()
            rig.wait(0)
        rig.wait(steady_s(rig.config))
    lit_ns = rounds(bench.trace(), bench.probes["wall"]).lit_ns
    seen = lit_ns / lit_ns[:, :1] * 255
    errors = np.abs(seen[:, None] - frames).max(axis=2)
    assert errors.min(axis=1).max() <= 0.005 * 255
    shown = errors.argmin(axis=1).tolist()
    assert shown == sorted(shown)
    assert set(shown) >= {1, 2, 3, 4, 5}


@cocotb_test(Design(ODD_SHAPES))
def test_power_on_flushes_the_longest_chain_and_lights_nothing(bench):
    with bench.open() as rig:
        rig.wait(0.004)
    wires = bench.trace().wires
    for name, chain in zip(("wall", "bar"), bench.config.gateware.chains, strict=True):
        clock, latch, enable = (wires[f"{name}_{pin}"] for pin in ("clk", "latch", "enable_n"))
        (latched_ns,) = latch.rises_ns
        assert (clock.rises_ns < latched_ns).sum() >= 16 * chain.max_chips
        assert enable.starts_high and not len(enable.edges_ns)
        for lane in range(chain.lanes):
            data = wires[f"{name}_sin{lane}"]
            assert not data.starts_high and not len(data.edges_ns)

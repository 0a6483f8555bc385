"""Changing pictures: how fast they come, and that each is whole."""

import numpy as np
import pytest

from ledloom import Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands.plan.figures import plan
from ledloom.link.chain import ChainLink
from ledloom.pins.chain_light import latched_planes, steady_light
from ledloom.rigfile import loads, probes
from support.chain import (
    chain_config,
    changing_frames,
    frames_shown,
    is_light_of,
    new_frames_per_second,
    panel_text,
    random_frames,
    steady,
    stream,
    taken_per_second,
    violations,
)
from support.pins import rounds
from support.rigs import virtual_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("shape", "count", "frames_per_second"),
    [
        ({}, 26, 90),
        ({"top": "baud = 12000000"}, 50, 180),
        ({"link": "virtual:spi"}, 30, 400),
        ({"link": "virtual:spi", "keys": "depth = 16"}, 30, 350),
        ({"link": "virtual:spi", "lanes": 16, "chips": 64}, 16, 120),
        ({"link": "virtual:spi", "lanes": 7, "chips": 220}, 12, 90),
        ({"link": "virtual:spi", "lanes": 16, "chips": 160}, 6, 45),
    ],
    ids=["UART", "12 Mbaud", "SPI", "16 bits", "16384 channels", "all the SPRAM", "two buffers"],
)
def test_new_frames_come_whole_in_order_and_as_fast_as_planned(shape, count, frames_per_second):
    config = chain_config(**shape)
    starts_ns, shown = stream(config, random_frames(config, count))
    assert shown == sorted(shown)
    assert shown[-1] == count - 1
    measured = new_frames_per_second(starts_ns, shown)
    assert measured >= frames_per_second
    assert measured == pytest.approx(plan(config)["devices"]["wall"]["frames_per_second"], rel=0.03)


def test_with_two_buffers_a_host_that_does_not_wait_loses_frames_but_tears_none(monkeypatch):
    config = chain_config(1, 64, top='board = "icestick"')
    assert config.gateware.chains[0].buffers == 2
    frames = list(random_frames(config, 12))
    for channel in range(6):
        frames.append(frames[-1] ^ (np.arange(1024) == channel) * 0x800)
    assert sorted(set(stream(config, frames)[1])) == list(range(18))

    monkeypatch.setattr(ChainLink, "_await_back_buffer", lambda link: None)
    _, shown = stream(config, frames[:12])
    assert shown == sorted(shown)
    assert shown[-1] == 11
    assert len(set(shown)) < 12


@pytest.mark.parametrize(("lanes", "keys"), [(3, "rows = 2\ndepth = 8"), (5, ""), (13, "")])
def test_any_number_of_lanes_takes_only_its_own_bits_of_the_link(lanes, keys):
    config = chain_config(lanes, 3, keys=keys)
    (levels,) = random_frames(config, 1)
    chain = config.devices["wall"].settings
    assert chain.frame_words * 16 == chain.channels * chain.depth
    assert is_light_of(config, levels, steady(config, levels).lit_ns)


@pytest.mark.parametrize("link", ["virtual", "virtual:spi"])
def test_small_changes_are_patched_in_whole_and_fast(link):
    config = chain_config(link=link)
    random = np.random.default_rng(2)
    frames = list(random_frames(config, 1))
    for _ in range(40):
        frames.append(frames[-1].copy())
        frames[-1][[0, 511, 4095, *random.integers(0, 4096, 3)]] = random.integers(0, 4096, 6)
    starts_ns, shown = stream(config, frames)
    assert shown == sorted(shown)
    assert shown[-1] == 40
    assert new_frames_per_second(starts_ns, shown) > 400


@pytest.mark.parametrize("link", ["virtual", "virtual:spi"])
def test_hundreds_of_patches_take_less_time_than_a_frame_and_are_all_shown(link):
    config = loads(panel_text(64, 1, 12, link=link))
    with Rig(config) as rig:
        whole_hz = taken_per_second(rig, virtual_of(rig), random_frames(config, 3))
        for channels in (1, 100, 300):
            frames = changing_frames(config, 4, channels)
            rate_hz = taken_per_second(rig, virtual_of(rig), frames)
            assert whole_hz / rate_hz < 1 / 4 + 16 * channels / 12_288
        rig.wait(0)
        virtual_of(rig).record()
        rig.wait(2.7 / config.schedules["wall"].repeat_hz)
        lit_ns = steady_light(virtual_of(rig).take(), probes(config)[0]).lit_ns
    assert is_light_of(config, frames[-1], lit_ns)


class Counting:
    def __init__(self, port):
        self.port, self.written = port, 0

    def __getattr__(self, name):
        return getattr(self.port, name)

    def write(self, data):
        self.written += len(data)
        self.port.write(data)


def test_only_what_changed_is_sent_and_never_more_than_a_frame():
    config = chain_config()
    port = Counting(virtual_port(VirtualBoard(config)))
    with Rig(config, port=port) as rig:

        def cost(levels, start=0):
            rig.wait(0)
            before = port.written
            rig["wall"].set(levels, start)
            rig.show()
            return port.written - before

        cost([0])
        assert cost([0]) == 0
        assert 0 < cost([4095], 1000) < 500
        whole = cost(random_frames(config, 1)[0])
        assert 6144 < whole < 6500
        for changed in (30, 300, 3000):
            levels = rig["wall"].levels
            levels[np.random.default_rng(changed).choice(4096, changed)] ^= 0x555
            assert cost(levels) <= whole


def test_new_frames_do_not_restart_the_dither():
    """Level 1 is lit in one round of 16, so a restart would starve or flood it."""
    config = chain_config(8, 2, keys="depth = 16")
    with Rig(config) as rig:
        rig["wall"].set([1, 8])
        rig.show()
        rig.wait(0)
        virtual_of(rig).record()
        for step in range(30):
            rig["wall"].set([step * 1000], start=5)
            rig.show()
            rig.wait(0.001)
        lit_ns = rounds(virtual_of(rig).take(), probes(config)[0]).lit_ns
    assert set(np.diff(np.flatnonzero(lit_ns[:, 0]))) == {16}
    assert set(np.diff(np.flatnonzero(lit_ns[:, 1]))) == {2}


def test_nothing_lights_before_the_first_show():
    config = chain_config()
    with Rig(config, record=True) as rig:
        rig["wall"].set([4095] * 4096)
        rig.wait(0.006)
        trace = virtual_of(rig).take()
    assert not trace.wires["wall_enable_n"].falls_ns.size
    # Zeros go through the longest chain that the bitstream holds, whatever the rig says.
    assert trace.wires["wall_clk"].rises_ns.size == config.gateware.chains[0].max_chips * 16
    assert trace.wires["wall_latch"].rises_ns.size == 1


def test_closing_and_opening_again_does_not_disturb_a_round():
    config = chain_config(8, 2)
    board, frames = VirtualBoard(config), random_frames(config, 2)
    for index, frame in enumerate(frames):
        with Rig(config, port=virtual_port(board)) as rig:
            rig["wall"].set(frame)
            rig.show()
        if not index:
            board.record()
        board.run(0.007)
    starts_ns, shown = frames_shown(config, board.take(), frames)
    assert shown[:2] == [0, 0]
    assert shown[-2:] == [1, 1]
    assert np.ptp(np.diff(starts_ns)) < 1


def test_length_depth_and_schedule_change_on_a_running_board_with_no_wrong_light():
    board = VirtualBoard(chain_config(), record=True)
    with Rig(chain_config(), port=virtual_port(board)) as rig:
        rig["wall"].set([4095] * 4096)
        rig.show()
    shorter = chain_config(8, 3, keys='depth = 6\nclock = "5 MHz"')
    with Rig(shorter, port=virtual_port(board)) as rig:
        rig.show()
        rig.wait(0.003)
    trace = board.take()
    assert not violations(shorter, trace)

    # The chips hold the old, lit planes when the engine restarts with a dark frame.
    enable_n = trace.wires["wall_enable_n"]
    restart_ns = enable_n.falls_ns[1:][enable_n.since_rise(enable_n.falls_ns[1:]) > 200_000][-1]
    times_ns, planes = latched_planes(trace, probes(shorter)[0])
    assert planes[times_ns < restart_ns].any()
    assert not planes[np.searchsorted(times_ns, restart_ns, "right") - 1 :].any()

"""Scanned rows, from the pins: light, ghosts, frames, darkness and bad input."""

import dataclasses
import re

import numpy as np
import pytest

from ledloom import InputError, Rig
from ledloom.board.fpga import WrongGateware
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands.doctor.examine import examine
from ledloom.commands.doctor.walk import walk
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import TimingCheck
from ledloom.rigfile import loads, probes
from ledloom_gateware.protocol import Op
from support import PANEL, SCANNED, ledloom_command, write_rig
from support.chain import (
    chain_config,
    error_over_allowed,
    example_config,
    new_frames_per_second,
    random_frames,
    steady,
    stream,
    violations,
)
from support.pins import longest_dark_ns, shortest_flash_ns
from support.rigs import fpga_of, virtual_of

pytestmark = pytest.mark.slow

DIRECT = 'rows = 5\nrow_select = "direct"\ndepth = 8\npins.serial_out = "auto"'


def direct_config(keys="", top='watchdog = "50 ms"'):
    return chain_config(2, 2, chip="SN3726", top=top, keys=f"{DIRECT}\n{keys}")


@pytest.mark.parametrize(
    ("path", "patterns_hz", "duty", "level_1_ns"),
    [(SCANNED, 58, 0.90, 480), (PANEL, 120, 0.80, 50)],
    ids=["scanned", "panel"],
)
def test_the_examples_reach_their_figures_as_planned(path, patterns_hz, duty, level_1_ns):
    config = example_config(path)
    planned, channels = plan(config)["devices"]["wall"], config.devices["wall"].settings.channels
    levels = np.random.default_rng(0).permutation(channels) % 4096
    light = steady(config, levels)

    assert 1e9 / light.period_ns == pytest.approx(planned["refresh_hz"])
    assert planned["refresh_hz"] >= patterns_hz
    assert light.lit_ns.max() * planned["rows"] / light.period_ns == pytest.approx(planned["duty"])
    assert planned["duty"] >= duty
    gap_ns = longest_dark_ns(light)[levels >= 512].max()
    assert gap_ns <= min(1.1e6 if path == SCANNED else 1.5e6, 1.01 * planned["longest_dark_ns"])
    assert min(light.lit_ns[levels == 1].min(), shortest_flash_ns(light)) >= level_1_ns
    assert not light.lit_ns[levels == 0].any()
    assert error_over_allowed(light.lit_ns, levels, 4095, lsb=0.5) <= 1
    assert (np.diff(light.lit_ns[np.unique(levels, return_index=True)[1]]) > 0).all()


@pytest.mark.parametrize(
    ("config", "enable_off_ns"),
    [
        (example_config(SCANNED, keys="min_refresh = 300"), 4000),
        (direct_config(), 250),
        (example_config(PANEL, keys="min_refresh = 300"), 60),
    ],
    ids=["IS31FL3726", "SN3726", "panel"],
)
def test_level_0_is_dark_between_fully_lit_rows_at_the_slowest_delays(config, enable_off_ns):
    chain, (probe,) = config.devices["wall"].settings, probes(config)
    slowest = {"latch_on_ns": 250, "latch_off_ns": 200, "enable_on_ns": 0}
    slowest["enable_off_ns"] = enable_off_ns
    rows, outputs = np.indices((probe.rows, chain.row_channels)).reshape(2, -1)
    levels = np.where(outputs % probe.rows == rows, 0, chain.max_level)
    light = steady(config, levels, dataclasses.replace(probe, delays=slowest))
    assert not light.lit_ns[levels == 0].any()
    assert light.lit_ns[levels > 0].all()


def test_rows_are_visited_in_a_zigzag_so_that_neighbours_follow_each_other_closely():
    config = direct_config()
    with Rig(config, record=True) as rig:
        rig.show()
        rig.wait(0.004)
        wires = virtual_of(rig).take().wires
    turns = sorted((ns, row) for row in range(5) for ns in wires[f"wall_row{row}"].falls_ns)
    assert [row for _, row in turns[:11]] == [0, 4, 1, 3, 2, 0, 4, 1, 3, 2, 0]


def test_frames_never_tear_across_rows_and_spi_brings_one_for_every_pattern():
    config = example_config(SCANNED, link="virtual:spi")
    frames = random_frames(config, 56)
    _, shown = stream(config, frames)
    # A frame takes 1.7 ms on the link, so each pattern has a newer one until they run out.
    changing = shown[shown.count(0) - 1 : shown.index(55) + 1]
    assert len(changing) >= 6
    assert (np.diff(changing) > 0).all()


@pytest.mark.parametrize(
    ("link", "count", "least"),
    [({"link": "virtual:spi"}, 12, 120), ({"top": "baud = 12000000"}, 9, 45)],
    ids=["spi", "12 Mbaud"],
)
def test_a_panel_takes_new_frames_as_fast_as_the_link_allows(link, count, least):
    config = example_config(PANEL, **link)
    assert new_frames_per_second(*stream(config, random_frames(config, count))) >= least


def test_a_patch_reaches_its_own_row():
    config = direct_config()
    frames = random_frames(config, 1).repeat(6, axis=0)
    for row in range(5):
        frames[row + 1 :, 64 * row + 20] ^= 0x80
    with Rig(config, record=True) as rig:
        for frame in frames:
            rig["wall"].set(frame)
            rig.show()
        rig.wait(0)
        virtual_of(rig).take()
        rig.wait(0.008)
        light = steady_light(virtual_of(rig).take(), probes(config)[0])
    assert light.lit_ns / light.lit_ns.max() * frames[-1].max() == pytest.approx(
        frames[-1], abs=0.5, rel=0.005
    )


def test_power_on_a_stop_and_the_watchdog_leave_every_row_off():
    config = direct_config()
    board = VirtualBoard(config, record=True)
    check = TimingCheck(probes(config))

    def active_lines(seconds=0.0005):
        check.feed(board.take())
        board.run(seconds)
        check.feed(trace := board.take())
        assert not check.violations()
        lines = {n: w for n, w in trace.wires.items() if "row" in n or "enable" in n}
        return sum(not line.starts_high or bool(line.edges_ns.size) for line in lines.values())

    assert active_lines(0.005) == 0
    rig = Rig(config, port=virtual_port(board))
    rig["wall"].set([255] * 320)
    rig.show()
    rig.wait(0)
    assert active_lines(0.003) == 6
    board.run(0.051)
    assert active_lines() == 0
    rig.poll()
    assert active_lines(0.003) == 6
    fpga_of(rig).session.send(Op.CONFIGURE, 0, 0, b"\3\0")
    rig.wait(0.0001)
    assert active_lines() == 0


@pytest.mark.parametrize(("keys", "bits"), [("", 10), ("min_refresh = 14", 12)])
def test_planes_are_dropped_to_stay_above_50_hz_unless_the_rig_allows_less(tmp_path, keys, bits):
    text = f'[devices.wall]\nchip = "IS31FL3726"\nrows = 32\n{keys}'
    figures = plan(loads(text))["devices"]["wall"]
    assert (figures["bits_shown"], figures["max_level"]) == (bits, 4095)
    assert (figures["repeat_hz"] >= 50) == (bits == 10)
    printed = ledloom_command("plan", write_rig(tmp_path, text)).stdout
    assert ("the lowest 2 bit plane(s); the levels keep their range" in printed) == (bits == 10)


def test_the_dither_counts_towards_50_hz():
    config = chain_config(2, 2, chip="SN3726", keys="rows = 2\ndepth = 16")
    schedule, levels = (
        config.devices["wall"].settings.schedule,
        np.append(np.arange(127) * 4, 65535),
    )
    assert schedule.bits == 14
    light = steady(config, levels)
    assert 1e9 / light.period_ns >= 50
    assert error_over_allowed(light.lit_ns, levels // 4, 16383, lsb=1) <= 1


def test_plan_gives_the_currents_that_the_pins_show_and_max_current_holds():
    figures = plan(example_config(SCANNED))["devices"]["wall"]
    output_ma = 18_720 / 470
    assert figures["led_peak_ma"] == pytest.approx(output_ma)
    assert figures["row_current_ma"] == figures["peak_current_ma"] == pytest.approx(512 * output_ma)
    assert figures["led_average_ma"] * 4096 == pytest.approx(figures["average_current_ma"])

    light = steady(direct_config('resistor = "1k"\nmax_current = "0.5 A"'), np.full(320, 255))
    assert 495 < 18.72 * light.lit_ns.sum() / light.period_ns <= 500


def test_doctor_counts_the_chips_and_walks_through_the_rows():
    config, seen = direct_config(), []
    assert "the lane has 2 chips" in [finding.text for finding in examine(config)]
    with Rig(config, record=True) as rig:

        def look(line):
            virtual_of(rig).take()
            rig.wait(0.005)
            light = steady_light(virtual_of(rig).take(), probes(config)[0])
            seen.append((np.flatnonzero(light.lit_ns).tolist(), " ".join(line.split()[3:])))

        walk(rig, ["wall"], start=318, hold_s=0, announce=look)
    assert seen[-1] == ([319], "row 4, lane 1, chip 1, OUT15 x 63, y 4, white")


def test_check_finds_the_ghosts_of_a_shorter_settle_than_the_rig_states():
    with Rig(direct_config(), record=True) as rig:
        rig.show()
        rig.wait(0.002)
        trace = virtual_of(rig).take()
    broken = violations(direct_config('row_settle = "2 us"'), trace)
    assert [finding.rule.key for finding in broken] == ["row_settle"]


@pytest.mark.parametrize("keys", ["row_settle = 2000", "delays.enable_off = 250"])
def test_gateware_whose_guard_keeps_other_limits_is_refused(keys):
    board = VirtualBoard(direct_config())
    with pytest.raises(WrongGateware, match=re.search(r"(\w+) =", keys)[1]):
        Rig(direct_config(keys), port=virtual_port(board))


@pytest.mark.parametrize(
    ("keys", "message", "mended"),
    [
        ("rows = 33", "must be a whole number from 1 to 32", "rows = 32"),
        (
            "lanes = 16\nchips = 16\nrows = 16",
            "16 × 16 chips in 16 rows at 12 bits are too many for the memory of the icebreaker; "
            "the largest that fits is 16 × 10 chips in 16 rows at 12 bits, or 16 × 16 chips in 10 "
            "rows at 12 bits, or 16 × 16 chips in 16 rows at 8 bits",
            "lanes = 16\nchips = 16\nrows = 10",
        ),
        (
            'lanes = 8\nrows = 16\nrow_select = "direct"',
            "needs 27 pins.* give 'wall' 13 direct rows, or 16 rows on a binary address",
            'lanes = 8\nrows = 13\nrow_select = "direct"',
        ),
        (
            'rows = 8\npins.row = ["4", "2"]',
            "so it needs 3 pins, not 2",
            "rows = 4\npins.row = [4, 2]",
        ),
        (
            'rows = 32\nchips = 32\nclock = "622 kHz"',
            "a row's turn is too short to shift its data; raise the `clock`",
            "rows = 32\nchips = 32",
        ),
    ],
    ids=["rows", "memory", "pins", "named pins", "slow"],
)
def test_what_does_not_fit_is_refused_with_what_would(keys, message, mended):
    with pytest.raises(InputError, match=message):
        loads(f'[devices.wall]\nchip = "SN3726"\n{keys}')
    assert loads(f'[devices.wall]\nchip = "SN3726"\n{mended}').gateware


def test_a_row_settle_that_leaves_no_light_is_refused_with_the_longest_that_fits():
    with pytest.raises(
        InputError, match="row_settle: this leaves 8 rows too little light"
    ) as error:
        example_config(SCANNED, keys='row_settle = "5 ms"')
    most_ns = int(re.search(r"fits is (\d+) ns", str(error.value))[1])
    assert 1e6 < most_ns < 1.25e6
    assert example_config(SCANNED, keys=f"row_settle = {most_ns}").schedules["wall"].duty >= 0.5

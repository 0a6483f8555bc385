"""Lanes of different lengths, and a SERIAL-OUT for each lane."""

import re
from dataclasses import replace

import numpy as np
import pytest

from ledloom import InputError
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.chips.driver import Health
from ledloom.commands.doctor.examine import examine
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import loads, probes
from support.chain import held, is_light_of, random_frames, ripple_ns, steady, supply_current

CHAIN = 'link = "virtual"\n[devices.wall]\nchip = "IS31FL3726"\nresistor = "1k"\n'
LOOPS = 'pins.serial_out = ["auto", "auto", "auto"]\n'
UNEVEN = f"{CHAIN}{LOOPS}chips = [5, 4, 3]\n"


def test_channels_follow_lane_after_lane_with_no_gaps():
    config = loads(UNEVEN)
    (levels,) = random_frames(config, 1)
    trace, (probe,) = held(config, levels), probes(config)
    assert is_light_of(config, levels, steady_light(trace, probe).lit_ns)
    # A model that knows only even lanes finds each lane's channels at its start, and no others.
    even = steady_light(trace, replace(probe, lane_chips=())).lit_ns.reshape(3, 80)
    assert is_light_of(config, levels, np.concatenate([even[0], even[1, :64], even[2, :48]]))
    assert not (even[1, 64:].any() or even[2, 48:].any())


def test_scanned_rows_may_have_uneven_lanes_too():
    config = loads(f"{CHAIN}chips = [1, 3]\nrows = 3\ndepth = 6")
    (levels,) = random_frames(config, 1)
    assert levels.size == 3 * 64
    assert is_light_of(config, levels, steady(config, levels).lit_ns, within_ns=1)


def test_nothing_counts_the_chips_that_are_not_there():
    config = loads(f"{CHAIN}{LOOPS}chips = [9, 1, 1]\ndepth = 4")
    device, figures = config.devices["wall"], plan(config)["devices"]["wall"]
    assert (figures["chips"], figures["channels"], device.layout.x.size) == ([9, 1, 1], 176, 176)
    assert figures["peak_current_ma"] == pytest.approx(176 * 18.72)
    assert [device.settings.output_name(channel) for channel in (143, 144, 175)] == [
        "lane 0, chip 8, OUT15",
        "lane 1, chip 0, OUT0",
        "lane 2, chip 0, OUT15",
    ]
    worst_ns = max(ripple_ns(*supply_current(config, grey)) for grey in range(1, 16))
    assert worst_ns == pytest.approx(figures["ripple_ns"], rel=0.02)


def test_the_lengths_need_no_gateware_of_their_own():
    even, uneven = (loads(f"{CHAIN}lanes = 3\nchips = {chips}") for chips in (5, [5, 4, 3]))
    assert even.gateware == uneven.gateware


def findings(rewire=lambda board: None):
    rewire(board := VirtualBoard(config := loads(UNEVEN)))
    return [each for each in examine(config, port=virtual_port(board)) if each.subject == "wall"]


def test_doctor_counts_the_chips_of_every_lane():
    found = findings()
    assert {each.health for each in found} == {Health.OK}
    assert [each.text for each in found[::2]] == [
        f"lane {lane}: the lane has {chips} chips" for lane, chips in enumerate((5, 4, 3))
    ]


@pytest.mark.parametrize(
    ("fault", "failure"),
    [
        ({"lane": 1, "chips": 3}, "lane 1: the chain is too short: the lane has 3 chips, not 4"),
        ({"lane": 2, "stuck": True}, "lane 2: the lane is broken: its SERIAL-OUT stays high"),
        ({"lane": 0, "wire": 1, "chips": 4}, "lane 1: the lane is broken: .* stays low"),
    ],
)
def test_doctor_blames_only_the_lane_that_is_at_fault(fault, failure):
    found = findings(lambda board: board.loop_back("wall", **fault))
    (failed,) = (each for each in found if each.health is not Health.OK)
    assert re.match(failure, failed.text)


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ("lanes = 2\nchips = [5, 4, 3]", r"line 6: .*chips: lists 3 lane\(s\), but `lanes` is 2"),
        ("chips = []", "line 5: .*chips: must list 1 to 16 lanes, not 0"),
        (f"chips = {[1] * 17}", "line 5: .*chips: must list 1 to 16 lanes, not 17"),
        ("chips = [5, 0]", "line 5: .*chips: must be .*1 to 1,?024"),
        (f"chips = [5, 4]\n{LOOPS}", "line 6: .*serial_out: .* needs 2 pins, not 3"),
        ("chips = [2, 1]\nrows = 2\nlayout.block = 8", "line 7: .*block: needs lanes of one"),
    ],
)
def test_bad_lanes_are_refused_with_the_key_and_its_line(keys, error):
    with pytest.raises(InputError, match=error):
        loads(CHAIN + keys)

"""`limits`: a chip's own datasheet, for other designs' pins and for ledloom's."""

from dataclasses import replace

import pytest

from ledloom import InputError
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands.doctor.examine import examine
from ledloom.pins.monitor import TimingCheck
from ledloom.rigfile import loads, probes
from ledloom.rigfile.identity import differences
from support.chain import is_light_of, random_frames, steady, violations
from support.pins import trace_of_changes

GENERIC = 'chip = "generic"\nlanes = 8\nlatch_type = "edge"\ndepth = 4\n'
PANEL = 'chip = "HUB75"\nwidth = 64\nheight = 32\ndepth = 2\ndriver = "FM6126A"\n'
COMMON = ("clock_period", "clock_high", "clock_low", "data_setup", "data_hold", "enable_low")


def rig_with(keys):
    return loads(f'link = "virtual"\n[devices.wall]\n{keys}\n')


def test_a_design_is_held_to_its_own_chips_figures():
    edges = [(100 + 20.2 * n, "wall_clk", n % 2) for n in range(9)]

    def broken(limits):
        check = TimingCheck(probes(rig_with(f"{GENERIC}limits = {{ {limits} }}")), False)
        check.feed(trace_of_changes(edges, 400))
        return [finding.rule.key for finding in check.violations()]

    assert broken("") == ["clock_period", "clock_high", "clock_low"]
    assert broken('clock_period = "40 ns", clock_high = 20, clock_low = "0.02 us"') == []
    assert broken("clock_period = 41, clock_high = 20, clock_low = 20") == ["clock_period"]


@pytest.mark.parametrize(
    ("device", "rule"),
    [
        *((GENERIC, rule) for rule in (*COMMON, "latch_setup", "latch_high")),
        (GENERIC.replace("edge", "transparent"), "latch_hold"),
        *((PANEL, rule) for rule in ("latch_high", "command_setup", "command_hold")),
    ],
    ids=lambda text: text[:15],
)
def test_ledlooms_own_pins_meet_a_stricter_limit(device, rule):
    config = rig_with(f"{device}limits.{rule} = {5000 if rule == 'enable_low' else 290}")
    assert probes(config)[0].limits[rule] >= 290
    (levels,) = random_frames(config, 1)
    assert is_light_of(config, levels, steady(config, levels).lit_ns, within_ns=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("limits.clock_perod = 40", "line 7: .*clock_perod: .* rules are clock_period, clock_high"),
        ("limits.transparent = 1", "no rule has such a time"),
        ('limits.latch_high = "fast"', "latch_high: must be a quantity"),
        ('clock = "20 MHz"\nlimits.clock_high = 30', r'give 25.2 ns; .* set it to "9.938 MHz"'),
        ('limits.clock_high = "1 us"', "no `clock` is slow enough"),
        ("limits.clock_period = 1000\nmin_refresh = 100000", "even at one bit"),
        ("rows = 2\nlimits.row_settle = 2000", "raise `row_settle`"),
    ],
)
def test_a_limit_that_cannot_be_met_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        rig_with(GENERIC + keys)


def test_gateware_whose_latch_pulse_cannot_grow_is_refused():
    config = rig_with(f"{GENERIC}limits.latch_high = 100")
    earlier = replace(config.gateware, chains=(replace(config.gateware.chains[0], paced=False),))
    assert "`limits`" in str(differences(earlier, config))
    assert not differences(earlier, rig_with(f"{GENERIC}limits.clock_high = 100"))


def test_doctor_tries_no_clock_that_the_limits_forbid():
    keys = 'chip = "generic"\npins.serial_out = "auto"\nlimits.clock_period = 150'
    board = VirtualBoard(config := rig_with(keys), record=True)
    assert "fastest clean clock is 6.625 MHz" in str(
        list(examine(config, port=virtual_port(board)))
    )
    assert not violations(config, board.take())

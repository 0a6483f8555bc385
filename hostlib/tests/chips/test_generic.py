"""`chip = "generic"`: a shift register that the rig file describes."""

import dataclasses

import numpy as np
import pytest

from ledloom import InputError, Rig
from ledloom.board.fpga import WrongGateware
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.chips.driver import Health
from ledloom.commands.doctor.examine import examine
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels, TimingCheck
from ledloom.rigfile import probes
from support.chain import chain_config, error_over_allowed, held, steady, steps_back, violations
from support.pins import shortest_flash_ns, trace_of_changes
from support.rigs import virtual_of

# Unlike the IS31FL3726, this chip's light goes off later than it comes on.
EDGE = 'latch_type = "edge"\n'
SLOW_TO_STOP = "delays = { latch_on = 40, latch_off = 260, enable_on = 50, enable_off = 300 }\n"
LOOP = 'pins = { serial_out = "auto" }'


def generic(lanes=8, chips=32, keys=""):
    return chain_config(lanes, chips, chip="generic", keys=keys)


def test_its_light_is_linear_with_the_delays_that_the_rig_states():
    config, levels = generic(keys=f"{EDGE}{SLOW_TO_STOP}enable_width = 300"), np.arange(4096)
    light = steady(config, levels)
    assert error_over_allowed(light.lit_ns, levels, 4095, lsb=0.5) <= 1
    assert steps_back(light.lit_ns, levels) <= 0.003
    assert light.lit_ns[0] == 0

    untold = steady(generic(keys=f"{EDGE}enable_width = 300"), levels, probes(config)[0])
    assert error_over_allowed(untold.lit_ns, levels, 4095, lsb=0.5) > 1


@pytest.mark.parametrize(("outputs", "chips"), [(1, 1), (8, 3), (12, 3), (24, 1), (33, 2), (64, 2)])
def test_every_output_of_a_chip_of_any_size_has_its_own_level(outputs, chips):
    config = generic(8, chips, f"outputs = {outputs}\ndepth = 8")
    levels = np.random.default_rng(chips).integers(256, size=8 * chips * outputs)
    levels[0] = 255
    assert error_over_allowed(steady(config, levels).lit_ns, levels, 255, lsb=0.5) <= 1
    name = config.devices["wall"].settings.output_name(outputs * (chips + 1) - 1)
    assert name == f"lane 1, chip 0, OUT{outputs - 1}"


def test_a_shorter_flash_buys_refresh():
    levels = np.arange(0, 4096, 32)
    levels[1] = 1
    quick = steady(generic(8, 1, f"{EDGE}enable_width = 100\nshortest_flash = 150"), levels)
    assert 150 <= shortest_flash_ns(quick) < 200
    assert quick.period_ns < steady(generic(8, 1, EDGE), levels).period_ns / 2.5


def test_the_timing_check_holds_the_pins_to_the_stated_enable_width():
    config = generic(8, 1, 'enable_width = 100\nschedule = "plain"')
    with Rig(config, record=True) as rig:
        rig.show()
        rig.wait(0.003)
        trace = virtual_of(rig).take()
    for width_ns, broken in ((100, []), (3000, ["ENABLE low"])):
        check = TimingCheck([dataclasses.replace(probes(config)[0], enable_width_ns=width_ns)])
        check.feed(trace)
        assert [finding.rule.words for finding in check.violations()] == broken


def test_gateware_for_another_enable_width_is_refused():
    board = VirtualBoard(generic())
    with pytest.raises(WrongGateware, match="another `enable_width`"):
        Rig(generic(keys="enable_width = 300"), port=virtual_port(board))


@pytest.mark.parametrize(
    ("outputs", "chips", "wired"), [(8, 3, 3), (8, 3, 4), (12, 4, 3), (7, 3, 3)]
)
def test_doctor_counts_chips_of_any_size(outputs, chips, wired):
    config = generic(1, chips, f"outputs = {outputs}\n{LOOP}")
    board = VirtualBoard(config)
    board.loop_back("wall", chips=wired, fastest_hz=10e6)
    count, clock = [f for f in examine(config, port=virtual_port(board)) if f.subject == "wall"]
    assert f"has {wired} chips" in count.text
    assert (count.health is Health.OK) == (chips == wired)
    assert 'set clock = "9.938 MHz"' in clock.text


def test_its_current_is_the_stated_one_and_can_be_limited():
    config = generic(8, 1, 'current = "10 mA"\nmax_current = "320 mA"')
    assert plan(config)["devices"]["wall"]["peak_current_ma"] == 1280
    light = steady(config, np.full(128, 4095))
    assert 318 < 10 * light.lit_ns.sum() / light.period_ns <= 320


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("outputs = 65", "must be a whole number from 1 to 64"),
        ('resistor = "1k"', "resistor: unknown key"),
        ('max_current = "1 A"', "needs the `current` of the device 'wall'"),
        ('latch_type = "dual"', "'dual' is unknown; .*double"),
        (f"{EDGE}latch_in_dark = true", "`latch_type` takes the place of this key"),
        ("enable_width = 0", "enable_width: must be from 1 to"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        generic(keys=keys)


def test_another_makers_part_number_leads_here():
    with pytest.raises(InputError, match='any other shift register is "generic"'):
        chain_config(chip="MBI5024")


QUICK = "enable_width = 50\nshortest_flash = 50\n"
DARK = 'latch_type = "double"\n'


@pytest.mark.parametrize(
    ("chips", "keys"),
    [
        (32, ""),
        (32, "depth = 8\nstagger = false"),
        (8, "depth = 14"),
        (1, "depth = 7"),
    ],
)
def test_chips_with_two_latches_are_linear_by_default(chips, keys):
    config = generic(8, chips, QUICK + keys)
    chain = config.devices["wall"].settings
    levels = np.linspace(0, chain.max_level, chain.channels).round().astype(int)
    (two_latches,) = probes(generic(8, chips, QUICK + DARK + keys))
    lit_ns, lsb = steady(config, levels, two_latches).lit_ns, 0.5 if chain.depth <= 12 else 1
    assert error_over_allowed(lit_ns, levels, chain.max_level, lsb=lsb) <= 1


def test_the_same_chips_show_wrong_levels_and_a_broken_rule_if_latched_in_the_light():
    config, levels = generic(keys=QUICK + EDGE), np.arange(4096)
    two_latches = dataclasses.replace(probes(config)[0], latch_type="double")
    trace = held(config, levels)
    assert error_over_allowed(steady_light(trace, two_latches).lit_ns, levels, 4095, lsb=0.5) > 10
    check = TimingCheck([two_latches], from_power_on=False)
    check.feed(trace)
    assert [f.rule.words for f in check.violations()] == ["LATCH edges while ENABLE is low"]


def test_latch_stays_in_the_dark_through_new_frames_a_new_host_and_the_watchdog():
    config = chain_config(2, 2, chip="generic", top="watchdog = 0.05", keys=f"{DARK}depth = 6")
    board = VirtualBoard(config, record=True)
    for pause_s in np.linspace(0, 1.2 / config.schedules["wall"].refresh_hz, 12):
        with Rig(config, port=virtual_port(board)) as rig:
            for level in (63, 21):
                rig["wall"].set([level] * 64)
                rig.show()
                rig.wait(pause_s)
    with Rig(config, port=virtual_port(board)) as rig:
        rig.show()
        board.run(0.06)
        rig.wait(0.03)
    assert not violations(config, board.take())


@pytest.mark.parametrize("style", ["flash", "fast"])
def test_a_schedule_that_latches_in_the_light_is_refused_for_a_double_latch(style):
    with pytest.raises(InputError, match=r"`schedule` moves LATCH .* a double latch does not"):
        generic(keys=f'{DARK}schedule = "{style}"')


def test_plan_says_what_a_latch_type_would_gain():
    unknown, known = (plan(generic(keys=keys))["devices"]["wall"] for keys in ("", EDGE))
    gain = {key: known[key] for key in ("bits_shown", "refresh_hz", "duty")}
    assert unknown["with_latch_type"] == gain and "with_latch_type" not in known
    assert unknown["refresh_hz"] < known["refresh_hz"] / 4
    text = str(list(generic().devices["wall"].settings.describe(unknown)))
    assert f"would give {known['refresh_hz']:.1f} Hz" in text


@pytest.mark.parametrize(
    ("keys", "in_dark", "warns"),
    [
        ("latch_in_dark = true", True, False),
        ("latch_in_dark = false", False, False),
        ('schedule = "flash"', False, True),
        ("refresh = 60", True, False),
        ("refresh = 300", False, True),
    ],
)
def test_stored_rig_files_open_and_latch_in_the_light_only_if_they_must(keys, in_dark, warns):
    config = generic(keys=keys)
    assert config.schedules["wall"].timing.pulses_only == in_dark
    assert ("give its `latch_type`" in str(plan(config)["cautions"])) == warns


def clocked_bytes(latch_lag_ns, *, tied=False):
    """CLOCK never stops, and LATCH is high for a whole period after each byte."""
    changes = [(0, "wall_clk", 0), (0, "wall_latch", 0), (0, "wall_enable_n", 1)]
    for clock, bit in enumerate([1, 1, 0, 0, 1, 0, 1, 0] * 4):
        rise_ns = 1000 * clock + 500
        changes += [(rise_ns - 500, "wall_sin0", bit), (rise_ns, "wall_clk", 1)]
        changes += [(rise_ns + 500, "wall_clk", 0)]
        if tied or clock % 8 == 7:
            latch_ns = rise_ns + latch_lag_ns
            changes += [
                (latch_ns, "wall_latch", 1),
                (latch_ns + 1000 - 500 * tied, "wall_latch", 0),
            ]
    return trace_of_changes([*changes, (10_200, "wall_enable_n", 0)], 33_000)


@pytest.mark.parametrize(
    ("lag_ns", "tied", "broken"),
    [
        (500, False, []),
        (20, False, ["latch_setup"]),
        (0, False, ["latch_setup", "filled"]),
        (0, True, []),
    ],
)
def test_an_edge_latch_takes_its_bits_at_the_rise_alone(lag_ns, tied, broken):
    monitor = ChipModels(probes(generic(1, 1, f"{EDGE}outputs = 8")), window_ns=10_000)
    trace = clocked_bytes(lag_ns, tied=tied)
    for start_ns in range(0, 33_000, 3000):
        monitor.feed(trace.between(start_ns, start_ns + 3000))
    assert [finding.rule.key for finding in monitor.violations()] == broken
    if lag_ns:
        assert monitor.light("wall", 10_000)[::-1].tolist() == [1, 1, 0, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(("chips", "key", "warns"), [(2, "", 1), (1, "", 0), (2, "clock = 1e7", 0)])
def test_plan_warns_of_a_cascade_that_a_slow_serial_output_would_break(chips, key, warns):
    assert sum("MBI5124" in text for text in plan(generic(1, chips, key))["cautions"]) == warns

"""What a chain's pins have to spare, by default and at other clocks."""

from dataclasses import replace

import pytest

from ledloom import Rig
from ledloom.pins.monitor import TimingCheck
from ledloom.rigfile import loads, probes
from support.chain import is_light_of, random_frames, steady
from support.rigs import virtual_of

WALL = 'chip = "IS31FL3726"\nlanes = 8\nchips = 32\n'
PANEL = 'chip = "HUB75"\nwidth = 64\nheight = 32\n'
LATCH_RULES = ("latch_setup", "latch_high", "latch_hold")


def rig_with(keys):
    return loads(f'link = "virtual"\n[devices.wall]\n{keys}\n')


def margins_ns(config):
    """The least of each minimum time, from power-on to a picture's second refresh cycle."""
    with Rig(config, record=True) as rig:
        rig["wall"].set(random_frames(config, 1)[0])
        rig.show()
        rig.wait(1.2 / config.schedules["wall"].refresh_hz)
        check = TimingCheck(probes(config), True)
        check.feed(virtual_of(rig).take())
    assert not check.violations()
    times = [each for each in check.findings() if not (each.rule.is_count or each.rule.is_max)]
    assert all(each.checks for each in times)
    return {each.rule.key: each.margin for each in times}


@pytest.mark.parametrize(
    "keys",
    [
        WALL,
        'chip = "SN3726"\nchips = 2',
        'chip = "generic"\nchips = 2\nenable_width = 50\nshortest_flash = 50',
        PANEL,
        PANEL + 'driver = "FM6126A"',
    ],
    ids=["IS31FL3726", "SN3726", "generic", "HUB75", "FM6126A"],
)
def test_by_default_every_time_has_10_ns_to_spare(keys):
    margins = margins_ns(rig_with(keys))
    assert min(margins.values()) >= 10, margins


@pytest.mark.parametrize(("clock", "latch_ns"), [("20 MHz", 50.3), ("1 MHz", 528.3)])
def test_latchs_times_grow_with_a_slower_clock(clock, latch_ns):
    margins = margins_ns(rig_with(f'chip = "SN3726"\nchips = 2\nclock = "{clock}"'))
    assert 50 + margins["latch_high"] == pytest.approx(latch_ns, abs=0.1)
    assert all(50 + margins[rule] > latch_ns - 0.1 for rule in LATCH_RULES)


@pytest.mark.parametrize("driver", ["FM6124", "FM6126A"])
def test_a_slow_latch_pulse_is_over_before_the_light(driver):
    keys = f'chip = "HUB75"\nwidth = 16\nheight = 4\ndepth = 4\ndriver = "{driver}"\n'
    config = rig_with(keys + 'clock = "622 kHz"\nrow_settle = 0')
    (levels,) = random_frames(config, 1)
    assert is_light_of(config, levels, steady(config, levels).lit_ns, within_ns=1)


def test_a_held_latch_counts_right_on_gateware_that_is_not_paced():
    config = rig_with(PANEL + 'driver = "FM6126A"\ndepth = 4\nclock = "5 MHz"')
    older = replace(config.gateware, chains=(replace(config.gateware.chains[0], paced=False),))
    config = replace(config, hardware=replace(config.hardware, spec=older))
    (levels,) = random_frames(config, 1)
    assert is_light_of(config, levels, steady(config, levels).lit_ns, within_ns=1)


def test_the_clock_changes_without_flashing():
    for keys in (WALL, PANEL):
        assert rig_with(keys).gateware == rig_with(keys + 'clock = "20 MHz"').gateware


def test_a_refresh_that_needs_the_earlier_clock_gets_it_and_a_caution():
    fastest = rig_with(WALL + 'depth = 1\nclock = "20 MHz"').devices["wall"].settings
    too_fast_hz = int(0.7e9 / (fastest.timing.shift_cycles * fastest.timing.cycle_ns))
    for keys, key in (
        (f"min_refresh = {too_fast_hz}", "min_refresh"),
        ("refresh = 440", "refresh"),
    ):
        chain = rig_with(WALL + keys).devices["wall"].settings
        assert chain.clock_hz == fastest.clock_hz
        assert any(f"the `{key}` of 'wall' needs" in text for text in chain.cautions("wall", ()))
    chain = rig_with(WALL + "refresh = 200").devices["wall"].settings
    assert (chain.clock_hz, chain.forcing_key) == (fastest.clock_hz / 2, "")


def test_a_stated_clock_stays_and_only_latch_loses_its_margin():
    keys = 'chip = "SN3726"\nchips = 2\ndepth = 1\nclock = "1 MHz"\n'
    timing = rig_with(keys).devices["wall"].settings.timing
    slots = len(rig_with(keys).schedules["wall"].slots)
    hz = int(1e9 / (slots * (timing.shift_cycles - timing.spare_cycles) * timing.cycle_ns))
    margins = margins_ns(rig_with(f"{keys}min_refresh = {hz}"))
    assert margins["clock_high"] > 470
    assert margins["latch_high"] == pytest.approx(0.3, abs=0.1)

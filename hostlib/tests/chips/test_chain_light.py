"""The light of a still picture, computed from the pins."""

import dataclasses

import numpy as np
import pytest

from ledloom.commands.plan.figures import plan
from ledloom.rigfile import probes
from support.chain import chain_config, error_over_allowed, is_light_of, steady, steps_back
from support.pins import longest_dark_ns, shortest_flash_ns


def every_level(config):
    """A picture with as many different levels as fit, 0, 1 and the top among them."""
    settings = config.devices["wall"].settings
    levels = np.linspace(0, settings.max_level, settings.channels).round().astype(int)
    levels[1] = 1
    return np.sort(levels)


@pytest.fixture(scope="module")
def reference():
    return steady(chain_config(), np.arange(4096))


def test_the_reference_rig_refreshes_at_435_hz_with_87_percent_duty(reference):
    assert 1e9 / reference.period_ns >= 435
    assert reference.lit_ns[4095] / reference.period_ns >= 0.87


def test_all_4096_levels_rise_strictly_from_dark(reference):
    assert reference.lit_ns[0] == 0
    assert reference.lit_ns[1] >= 480
    assert shortest_flash_ns(reference) == pytest.approx(reference.lit_ns[1])
    assert np.diff(reference.lit_ns).min() > 1
    assert error_over_allowed(reference.lit_ns, np.arange(4096), 4095, lsb=0.5) <= 1


def test_levels_above_an_eighth_are_never_dark_for_333_us(reference):
    assert longest_dark_ns(reference)[512:].max() <= 333_000


def test_16_bits_keep_the_refresh_and_are_linear():
    config = chain_config(keys="depth = 16")
    schedule = config.devices["wall"].settings.schedule
    carries = [(n << 9) + step for n in range(2, 128) for step in (-2, -1, 0, 1)]
    others = np.random.default_rng(1).integers(1024, 65535, 4096 - 1023 - len(carries))
    levels = np.sort([*range(1022), *carries, *others, 65535])
    light = steady(config, levels)

    assert 16e9 / light.period_ns >= 400
    assert light.lit_ns[-1] / light.period_ns >= 0.85
    assert shortest_flash_ns(light) >= 480
    assert np.diff(light.lit_ns[:512]).min() > 1
    assert steps_back(light.lit_ns, levels) <= 0.003
    assert error_over_allowed(light.lit_ns, levels, 65535, lsb=1) <= 1
    # The compiler's figures are thus the pins', and stand for the levels that were left out.
    assert is_light_of(config, levels, light.lit_ns / 16)
    for light_ns in (schedule.least_light_ns, schedule.light_ns):
        assert error_over_allowed(light_ns, np.arange(65536), 65535, lsb=1) <= 1


@pytest.mark.parametrize(
    ("shape", "refresh_hz", "duty"),
    [
        ({"chip": "SN3726"}, 400, 0.85),
        ({"lanes": 16, "chips": 64, "link": "virtual:spi"}, 250, 0.85),
        ({"lanes": 1, "chips": 8, "top": 'board = "icestick"'}, 460, 0.85),
    ],
    ids=["SN3726", "16384 channels", "iCEstick"],
)
def test_other_rigs_reach_their_figures(shape, refresh_hz, duty):
    config = chain_config(**shape)
    levels = every_level(config)
    light = steady(config, levels)
    assert 1e9 / light.period_ns >= refresh_hz
    assert light.lit_ns[-1] / light.period_ns >= duty
    assert shortest_flash_ns(light) >= 480
    assert error_over_allowed(light.lit_ns, levels, 4095, lsb=0.5) <= 1
    assert steps_back(light.lit_ns, levels) <= 0.003


@pytest.mark.parametrize(
    ("chip", "chips", "keys"),
    [
        ("IS31FL3726", 32, ""),
        ("IS31FL3726", 1, "depth = 1"),
        ("IS31FL3726", 1, "depth = 4"),
        ("IS31FL3726", 7, "depth = 8"),
        ("IS31FL3726", 3, "depth = 13"),
        ("IS31FL3726", 2, "depth = 14"),
        ("IS31FL3726", 100, ""),
        ("IS31FL3726", 5, 'clock = "2 MHz"'),
        ("IS31FL3726", 1, 'clock = "622 kHz"'),
        ("IS31FL3726", 32, 'schedule = "plain"\ndepth = 7'),
        ("IS31FL3726", 32, "min_refresh = 1500"),
        ("IS31FL3726", 32, "stagger = false"),
        ("IS31FL3726", 9, 'schedule = "fast"\ndepth = 13'),
        ("SN3726", 1, ""),
        ("SN3726", 9, "depth = 6"),
        ("SN3726", 32, 'schedule = "plain"\ndepth = 9'),
    ],
)
def test_plan_predicts_what_the_pins_do(chip, chips, keys):
    config = chain_config(8, chips, chip=chip, keys=f'resistor = "1k"\n{keys}')
    predicted = plan(config)["devices"]["wall"]
    levels = every_level(config)
    light = steady(config, levels)

    assert 1e9 / light.period_ns == pytest.approx(predicted["repeat_hz"])
    assert light.lit_ns[-1] / light.period_ns == pytest.approx(predicted["duty"])
    assert light.lit_ns[levels == 1] == pytest.approx(predicted["level_1_ns"])
    average_ma = 18.72 * levels.size * light.lit_ns[-1] / light.period_ns
    assert average_ma == pytest.approx(predicted["average_current_ma"])
    bright = levels > predicted["max_level"] // 8
    assert longest_dark_ns(light)[bright].max() <= predicted["longest_dark_ns"] + 200
    if predicted["bits_shown"] == predicted["depth"]:
        lsb = 0.5 if predicted["depth"] <= 12 else 1
        assert error_over_allowed(light.lit_ns, levels, predicted["max_level"], lsb=lsb) <= 1


def test_plan_predicts_the_longest_dark_gap(reference):
    predicted_ns = plan(chain_config())["devices"]["wall"]["longest_dark_ns"]
    assert longest_dark_ns(reference)[512:].max() == pytest.approx(predicted_ns, abs=200)


def test_a_minimum_refresh_is_paid_for_in_depth_and_plan_says_so():
    config = chain_config(keys='min_refresh = "4 kHz"\nstagger = false')
    figures = plan(config)["devices"]["wall"]
    light = steady(config, np.arange(4096))
    assert 2 ** (figures["bits_shown"] - figures["whole_bits"]) * 1e9 / light.period_ns >= 4000
    assert np.unique(light.lit_ns.round(1)).size == 2 ** figures["bits_shown"] < 4096
    assert light.lit_ns[0] == 0 < light.lit_ns[1]
    assert figures["without_min_refresh"]["bits_shown"] == 12


def test_a_rigs_own_delays_mend_the_light_of_slower_chips():
    slow = chain_config(keys="delays = { latch_on = 250, enable_on = 350, latch_off = 60 }")
    slow_chips = probes(slow)[0]
    levels = np.arange(4096)
    corrected = steady(slow, levels, slow_chips)
    uncorrected = steady(chain_config(), levels, slow_chips)
    assert error_over_allowed(corrected.lit_ns, levels, 4095, lsb=0.5) <= 1
    assert steps_back(corrected.lit_ns, levels) <= 0.003
    assert error_over_allowed(uncorrected.lit_ns, levels, 4095, lsb=0.5) > 1


def test_no_light_depends_on_how_fast_an_is31fl3726_obeys_enable(reference):
    config = chain_config()
    probe = probes(config)[0]
    sluggish = dataclasses.replace(probe, delays={**probe.delays, "enable_off_ns": 20_000})
    assert steady(config, np.arange(4096), sluggish).lit_ns == pytest.approx(reference.lit_ns)

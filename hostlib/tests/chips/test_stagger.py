"""The supply current of staggered chains, and the fast schedule, from the pins."""

import dataclasses
import re

import numpy as np
import pytest
from PIL import Image

from ledloom import InputError, Rig
from ledloom.commands.doctor.walk import tune
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import latched_planes, steady_light
from ledloom.rigfile import loads, probes
from support import ALL_PARTS, REFERENCE, ledloom_command, write_rig
from support.chain import (
    chain_config,
    error_over_allowed,
    ripple_ns,
    steady,
    steps_back,
    supply_current,
    violations,
    worst_over_mean,
)
from support.pins import shortest_flash_ns
from support.rigs import backend_of, virtual_of

pytestmark = pytest.mark.slow

FAST = 'schedule = "fast"\n'


@pytest.mark.parametrize("grey", [1024, 1365, 1601, 2048, 2730, 4032, 4064, 4095])
def test_a_flat_grey_draws_a_steady_current(grey):
    current = supply_current(chain_config(), grey)
    assert worst_over_mean(*current, 100e3) <= 1.4
    assert ripple_ns(*current) <= 55e3


@pytest.mark.parametrize("keys", ["", "stagger = false", FAST])
def test_plan_gives_the_worst_greys_current_as_the_pins_do(keys):
    config = chain_config(keys=f'resistor = "1k"\n{keys}')
    figures, load = plan(config)["devices"]["wall"], config.devices["wall"].settings.load
    greys = np.arange(1024, 4096)
    worst = greys[np.argmax(load.peaks(greys, 100e3) / load.means(greys))]
    ratio = worst_over_mean(*supply_current(config, worst), 100e3)
    assert ratio == pytest.approx(figures["worst_100us_over_mean"], rel=0.01)
    full = supply_current(config, 4095)
    full_ma = worst_over_mean(*full, 100e3) * figures["average_current_ma"]
    assert full_ma == pytest.approx(figures["peak_100us_ma"], rel=0.01)
    assert ripple_ns(*full) <= 1.01 * figures["ripple_ns"]
    assert (figures["ripple_ns"] <= 55e3) == figures["staggered"]


def test_plan_gives_the_ripple_that_the_pins_do():
    config = chain_config(8, 8, keys="depth = 4")
    worst_ns = max(ripple_ns(*supply_current(config, grey)) for grey in range(1, 16))
    assert worst_ns == pytest.approx(plan(config)["devices"]["wall"]["ripple_ns"], rel=0.02)


@pytest.mark.parametrize(("keys", "least", "most"), [("", 1, 1.3), ("stagger = false", 3, 4)])
def test_the_wall_does_not_blink_at_level_1_of_16_bits(keys, least, most):
    current = supply_current(chain_config(keys=f"depth = 16\n{keys}"), 1)
    assert least <= worst_over_mean(*current, 10e6) <= most


@pytest.mark.parametrize("keys", ["", FAST])
def test_levels_rise_whichever_channels_show_them(keys):
    # Each place in the stagger gets the carries that are most likely to step back.
    carries = [level + step for level in (64, 128, 256, 512, 1024, 2048) for step in (-1, 0)]
    levels = np.resize([*carries, 192, 191, 3072, 3071], 4096).reshape(8, -1)
    levels = np.array([np.roll(lane, 2 * n) for n, lane in enumerate(levels)]).ravel()
    assert steps_back(steady(chain_config(keys=keys), levels).lit_ns, levels) <= 0.003


@pytest.mark.parametrize(
    ("keys", "refresh_hz", "duty"),
    [("", 460, 0.91), ("depth = 16", 450, 0.92), ('clock = "9.94 MHz"', 415, 0.82)],
)
def test_the_fast_schedule_reaches_its_figures(keys, refresh_hz, duty):
    config = chain_config(keys=FAST + keys)
    top = config.devices["wall"].settings.max_level
    levels = np.append(np.arange(1024), np.linspace(1024, top, 3072).astype(int))
    levels = np.random.default_rng(0).permutation(levels)
    light = steady(config, levels)
    assert (top + 1) / 4096 * 1e9 / light.period_ns >= refresh_hz
    assert light.lit_ns.max() / light.period_ns >= duty
    assert shortest_flash_ns(light) >= 480
    assert error_over_allowed(light.lit_ns, levels, top, lsb=0.5 if top < 4096 else 1) <= 1
    assert steps_back(light.lit_ns, levels) <= 0.003


@pytest.mark.parametrize("true_ns", [200, 3900])
def test_a_wrong_enable_off_makes_the_step_that_plan_states_and_leaves_the_lower_half(true_ns):
    config, levels = chain_config(keys=FAST), np.arange(4096)
    wrong = dataclasses.replace(probes(config)[0], delays={"enable_off_ns": true_ns})
    right_ns, wrong_ns = (steady(config, levels, probe).lit_ns for probe in (None, wrong))
    assert wrong_ns[:2048] == pytest.approx(right_ns[:2048])
    step = plan(config)["devices"]["wall"]["step_per_us"] * (true_ns - 2000) / 1000
    assert wrong_ns[2048] / right_ns[2048] - 1 == pytest.approx(step, rel=0.01)


@pytest.mark.parametrize("keys", ["", "rows = 8"])
def test_the_tuning_pattern_is_steady_only_at_the_chips_true_enable_off(keys):
    config = chain_config(8, 4, keys=keys)
    probe = dataclasses.replace(probes(config)[0], delays={"enable_off_ns": 1250})
    lights, lines = [], []
    with Rig(config) as rig:
        wait = rig.wait

        def wait_and_look(seconds=0):
            wait(seconds)
            virtual_of(rig).record()
            wait(0.0011)
            trace = virtual_of(rig).take()
            assert not [f for f in violations(config, trace) if not f.rule.at_power_on]
            if lines[1:]:
                lights.append(steady_light(trace, probe).lit_ns)

        rig.wait = wait_and_look
        tune(rig, backend_of(rig).drivers["wall"], hold_s=0, announce=lines.append)
        wait(0)
        virtual_of(rig).take()
        wait(0.001)
        assert not latched_planes(virtual_of(rig).take(), probe)[1].any()

    assert {tuple(np.flatnonzero(light)) for light in lights} == {tuple(range(16))}
    swing = np.abs(np.log([a[0] / b[0] for a, b in zip(lights[::2], lights[1::2], strict=True)]))
    assert lines[1:][swing.argmin()] == "delays.enable_off = 1250"
    assert sorted(swing)[0] < 0.01 < 0.1 < sorted(swing)[1]


def test_doctor_tunes_only_chains():
    assert ledloom_command("doctor", ALL_PARTS, "--tune", "wall").stdout.count("enable_off") == 16
    done = ledloom_command("doctor", ALL_PARTS, "--tune", "ring")
    assert (done.returncode, done.stdout) == (2, "")
    assert "has nothing to tune" in done.stderr


def test_the_tuning_pattern_keeps_to_max_current():
    with Rig(chain_config(8, 4, keys='resistor = "1k"\nmax_current = "5 mA"')) as rig:
        with pytest.raises(InputError, match="tuning needs a `max_current` of"):
            tune(rig, backend_of(rig).drivers["wall"], hold_s=0, announce=print)


def test_plan_states_the_power_and_the_capacitance_and_draws_the_current(tmp_path):
    text = 'supply_voltage = "5 V"\n' + REFERENCE.read_text() + 'resistor = "1k"\ndroop = "250 mV"'
    figures = plan(loads(text))["devices"]["wall"]
    assert figures["power_w"] == pytest.approx(5 * 76.68 * figures["duty"], rel=1e-3)
    assert figures["capacitance_uf"] == pytest.approx(76.68 * figures["ripple_ns"] / 250, rel=1e-3)
    assert plan(loads(f'max_current = "10 A"\n{text}'))["devices"]["wall"]["power_w"] == 50

    printed = ledloom_command(
        "plan", write_rig(tmp_path, text), "--plot", tmp_path / "a.png"
    ).stdout
    assert re.search(
        r"power +33\d\.\d W.*\n +capacitors +16,\d{3} µF for a droop of 0.25 V", printed
    )
    with Image.open(tmp_path / "a.png") as picture:
        half_grey = (np.asarray(picture) == (0x25, 0x63, 0xEB)).all(axis=2)
    # Its line is level for all the time between the flashes.
    assert half_grey.sum(axis=1).max() > 800


def test_a_full_icestick_goes_without_the_stagger_unless_the_rig_insists():
    for keys, staggered in (("", False), ("stagger = true", True)):
        config = chain_config(1, 8, top='board = "icestick"', keys=keys)
        assert config.gateware.chains[0].stagger == staggered
        assert plan(config)["devices"]["wall"]["staggered"] == staggered


def test_only_the_ftdi_chips_own_speeds_are_taken_above_6_mbaud():
    with pytest.raises(InputError, match="only 8 and 12 Mbaud"):
        chain_config(top="baud = 10000000")

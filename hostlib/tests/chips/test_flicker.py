"""Flicker, banding and the dither at any depth, from the pins."""

import dataclasses
import json
import re

import numpy as np
import pytest
from PIL import Image

from ledloom import InputError, Rig
from ledloom.board.fpga import WrongGateware
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.commands.plan.figures import plan
from ledloom.pins.chain_light import steady_flicker, steady_light
from ledloom.pins.flicker import Pulses
from ledloom.rigfile import probes
from ledloom.rigfile.identity import gains_of_flashing
from support import PANEL, REFERENCE, ledloom_command, write_rig
from support.chain import chain_config, error_over_allowed, example_config, held, steps_back

CAMERA = "depth = 14\nrefresh = 1000\n"


def ramp(config):
    """The lowest levels, each carry, and others up to the top, in random channels."""
    chain = config.devices["wall"].settings
    carries = np.ravel([(1 << bit) + np.array([-1, 0]) for bit in range(chain.depth)])
    low = np.append(np.arange(chain.channels // 4), carries)
    high = np.geomspace(chain.channels // 4, chain.max_level, chain.channels - low.size).round()
    return np.random.default_rng(0).permutation(np.append(low, high.astype(int)))


def measured(config):
    """The levels, their trace and their flicker, which must be no worse than was planned."""
    levels, schedule = ramp(config), config.schedules["wall"]
    trace = held(config, levels)
    flicker, lit = steady_flicker([trace], probes(config)[0]), levels > 0
    planned = schedule.flicker.svm(schedule.codes[levels[lit]])
    assert (flicker.svm[lit] <= 1.002 * planned + 0.003).all()
    assert np.median(flicker.svm[lit] / planned) > 0.8
    lsb = 1 if schedule.cut.dithered else 0.5
    assert error_over_allowed(flicker.lit, levels, levels.max(), lsb=lsb) <= 1
    assert steps_back(flicker.lit, levels) <= 0.003
    return levels, trace, flicker


@pytest.mark.parametrize(
    ("hz", "wave"),
    [
        (100, 1 + 0.25628 * np.sin(2 * np.pi * np.arange(1000) / 1000)),
        (99, 1 + 0.20049 * np.array([1, -1])),
    ],
    ids=["sine", "square"],
)
def test_the_verification_waveforms_of_iec_tr_63158_have_an_svm_of_1(hz, wave):
    edges_ns = np.linspace(0, 1e9 / hz, wave.size + 1)
    pulses = Pulses(edges_ns[:-1], edges_ns[1:], wave[:, None], 1e9 / hz)
    assert pulses.svm() == pytest.approx([1], abs=0.001)


@pytest.mark.parametrize(("exposure", "banding"), [(0.5, 1), (0.9, 1 / 4), (2, 0), (2.5, 1 / 5)])
def test_only_an_exposure_of_whole_cycles_has_no_bands(exposure, banding):
    pulses = Pulses(np.array([300.0]), np.array([550.0]), np.ones((1, 1), bool), 1000)
    assert pulses.banding(1000 * exposure) == pytest.approx([banding])


@pytest.mark.parametrize(
    ("lanes", "chips", "keys", "threshold", "duty"),
    [
        (8, 4, 'clock = "10 MHz"', 0.02, 0.90),
        (8, 8, "", 0.02, 0.90),
        (8, 16, "", 0.04, 0.85),
        (8, 32, "", 0.33, 0.875),
        (8, 32, 'clock = "10 MHz"', 0.40, 0.85),
        (8, 32, 'flicker_free_from = "10 %"', 0.10, 0.62),
        (8, 32, 'flicker_free_from = "4 %"', 0.04, 0.50),
    ],
)
def test_every_led_is_free_of_flicker_from_the_threshold(lanes, chips, keys, threshold, duty):
    config = chain_config(lanes, chips, keys=keys)
    planned = plan(config)["devices"]["wall"]
    levels, trace, flicker = measured(config)
    assert 0.7 * planned["flicker_free_from"] <= flicker.flicker_free_from
    assert flicker.svm[levels >= 4095 * planned["flicker_free_from"]].max() <= 0.4
    assert planned["flicker_free_from"] <= threshold
    assert flicker.lit.max() >= duty
    assert flicker.visual_refresh_hz == pytest.approx(planned["visual_refresh_hz"])

    slow_off = dataclasses.replace(probes(config)[0], delays={"latch_off_ns": 200})
    lit = steady_flicker([trace], slow_off).lit
    carries = [(lit[levels == n].min(), lit[levels == n - 1].max()) for n in 2 ** np.arange(5, 12)]
    assert min(above / below for above, below in carries) >= 0.975


def test_the_reference_rig_gives_up_nothing_without_a_key():
    wall = plan(example_config(REFERENCE))["devices"]["wall"]
    assert wall["refresh_hz"] >= 440.9 and wall["duty"] >= 0.875 and wall["ripple_ns"] <= 53e3
    shorter = wall["with_shorter_lanes"]
    threshold = chain_config(8, shorter["chips"]).schedules["wall"].flicker_free_from
    assert threshold == shorter["flicker_free_from"] <= 0.04


def test_a_very_long_lane_gives_up_refresh_rate_for_smooth_light():
    wall = plan(chain_config(1, 160))["devices"]["wall"]
    assert wall["duty"] >= 0.7 and wall["svm_at_full"] <= 0.7 and wall["refresh_hz"] >= 120


@pytest.mark.parametrize(
    ("keys", "visits_hz", "duty"), [("", 2000, 0.8), ("visual_refresh = 3840", 3840, 0.7)]
)
def test_a_panels_rows_return_often(keys, visits_hz, duty):
    config = example_config(PANEL, keys=keys)
    levels, _, flicker = measured(config)
    planned = plan(config)["devices"]["wall"]
    assert flicker.visual_refresh_hz == pytest.approx(planned["visual_refresh_hz"])
    assert flicker.visual_refresh_hz >= visits_hz
    assert 32 * flicker.lit.max() >= duty
    if not keys:
        assert flicker.svm_at_full <= planned["svm_at_full"] + 0.002 <= 0.2
        assert flicker.svm[levels >= 1024].max() <= 1


@pytest.mark.parametrize("keys", ["", "stagger = false"])
def test_a_cameras_rate_keeps_all_the_bits(keys):
    config = chain_config(8, 8, keys=CAMERA + keys)
    chain = config.devices["wall"].settings
    assert (chain.schedule.whole, chain.schedule.bits) == (10, 14)
    _, _, flicker = measured(config)
    assert flicker.visual_refresh_hz == pytest.approx(1000, rel=1e-4)
    for exposure in (1 / 1000, 1 / 1600):
        seen, planned = flicker.figures(exposure), chain.banding_figures(exposure)
        for key in ("banding_from_10_percent", "banding_from_1_percent"):
            assert 0.85 * planned[key] <= seen[key] <= 1.05 * planned[key]
    assert flicker.figures(1 / 1000)["banding_from_1_percent"] <= 0.06


def test_earlier_gateware_is_refused_only_if_the_rig_needs_the_dither():
    board = VirtualBoard(chain_config(8, 8), record=True)
    with pytest.raises(WrongGateware, match="dithers only the bits beyond 12"):
        Rig(chain_config(8, 8, keys="refresh = 1000"), port=virtual_port(board))


def on_earlier_gateware(config, levels):
    flashed = chain_config(8, config.devices["wall"].settings.chips)
    assert "bits, with the lowest dithered" in gains_of_flashing(flashed.gateware, config)[0]
    board = VirtualBoard(flashed, record=True)
    with Rig(config, port=virtual_port(board)) as rig:
        rig["wall"].set(levels)
        rig.show()
        rig.wait(0)
        board.take()
        rig.wait(0.004)
        return steady_light(board.take(), probes(config)[0])


@pytest.mark.parametrize(("chips", "hz", "bits"), [(8, 1000, 10), (32, 1400, 9), (32, 2000, 8)])
def test_earlier_gateware_keeps_the_bits_that_it_had_with_min_refresh(chips, hz, bits):
    levels, top = np.linspace(0, 4095, 128 * chips).round().astype(int), (1 << bits) - 1
    levels[1] = 1
    light = on_earlier_gateware(chain_config(8, chips, keys=f"min_refresh = {hz}"), levels)
    assert 1e9 / light.period_ns >= hz
    assert light.lit_ns[0] == 0 < light.lit_ns[1]
    nearest = np.maximum(np.rint(levels * top / 4095), levels > 0)
    assert error_over_allowed(light.lit_ns, nearest, top, lsb=0.5) <= 1


@pytest.mark.parametrize(("level", "limit_ma", "least_ma"), [(4095, 20_000, 19_800), (1, 20, 0)])
def test_a_limit_holds_on_earlier_gateware_whose_schedule_is_brighter(level, limit_ma, least_ma):
    keys = f'min_refresh = 1400\nresistor = "1k"\nmax_current = "{limit_ma} mA"'
    levels = np.append(1000, np.full(4095, level))
    light = on_earlier_gateware(chain_config(keys=keys), levels)
    assert least_ma < 18.72 * light.lit_ns.sum() / light.period_ns <= limit_ma


@pytest.mark.parametrize(
    ("config_with", "key", "asked", "offer"),
    [
        (lambda keys: chain_config(1, 8, keys=keys), "flicker_free_from", "0.1", r'from "(.*?) %"'),
        (lambda keys: example_config(PANEL, keys=keys), "visual_refresh", "20000", r"to (\d+) Hz"),
    ],
    ids=["flicker_free_from", "visual_refresh"],
)
def test_what_cannot_be_reached_names_the_best_that_can(config_with, key, asked, offer):
    with pytest.raises(InputError, match=rf"wall\.{key}.*more lanes.*fewer bits") as refusal:
        config_with(f"{key} = {asked}")
    best = float(re.search(offer, str(refusal.value))[1])
    schedule = config_with(f"{key} = {best}").schedules["wall"]
    if key == "visual_refresh":
        assert schedule.visual_refresh_hz >= best > 3840
    else:
        assert 100 * schedule.flicker_free_from <= best < 2


@pytest.mark.parametrize("hz", [2300, 2500])
def test_a_visual_refresh_is_met_by_a_higher_one_if_need_be(hz):
    config = chain_config(1, 4, keys=f'clock = "10 MHz"\nrows = 8\nvisual_refresh = {hz}')
    assert config.schedules["wall"].visual_refresh_hz >= hz


def test_what_is_offered_for_one_key_suits_the_others():
    keys = 'rows = 4\ndepth = 8\nflicker_free_from = "50 %"\nvisual_refresh = '
    with pytest.raises(InputError, match=r"wall\.visual_refresh") as refusal:
        chain_config(1, 6, keys=f"{keys}50000")
    best = int(re.search(r"to (\d+) Hz", str(refusal.value))[1])
    schedule = chain_config(1, 6, keys=f"{keys}{best}").schedules["wall"]
    assert schedule.visual_refresh_hz >= best and schedule.flicker_free_from <= 0.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("visual_refresh = 2000", "is for a chain that scans rows"),
        (
            'flicker_free_from = "50 %"\nrows = 4\nschedule = "plain"',
            "even at full light.*`schedule`",
        ),
    ],
)
def test_a_key_that_cannot_help_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        chain_config(keys=keys)


def test_check_finds_in_a_capture_what_plan_says(tmp_path):
    rig, capture = write_rig(tmp_path, REFERENCE.read_text()), tmp_path / "pins.vcd"
    with Rig(example_config(REFERENCE), trace=capture) as opened:
        opened["wall"].set(np.arange(4096))
        opened.show()
        opened.wait(0)
        opened.wait(0.006)
    options = "--json", "--exposure", "1/1000"
    printed = ledloom_command("plan", rig, *options, "--plot", tmp_path / "a.png").stdout
    planned = json.loads(printed)["devices"]["wall"]
    seen = json.loads(ledloom_command("check", rig, capture, *options).stdout)["flicker"]["wall"]
    assert len(seen) == 7
    assert seen == pytest.approx({key: planned[key] for key in seen}, rel=0.05, abs=0.002)
    with Image.open(tmp_path / "a.png") as picture:
        low_risk = (np.asarray(picture) == (0x05, 0x96, 0x69)).all(axis=2).sum(axis=1).max()
    assert 100 < low_risk < 600
    done = ledloom_command("plan", rig, "--exposure", "1/0")
    assert done.returncode == 2 and "such as 1/1000" in done.stderr

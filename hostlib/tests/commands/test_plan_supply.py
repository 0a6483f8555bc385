"""What `ledloom plan` says of the supply under a `max_current`, beside the pins."""

import json
import re

import numpy as np
import pytest

from ledloom.commands.plan.figures import plan
from ledloom.rigfile import loads, probes
from support import ALL_PARTS, REFERENCE, SCANNED, ledloom_command, write_rig
from support.chain import held, ripple_ns, worst_over_mean
from support.pins import supply_charge

WALL = REFERENCE.read_text() + 'resistor = "1k"\n'
LIMIT = 'max_current = "2 A"\n'


def drawn(config, levels):
    """From the pins: the peak and the worst 100 µs in mA, and the ripple charge in µC."""
    chain, (probe,) = config.devices["wall"].settings, probes(config)
    period_ns, all_ma = chain.schedule.round_ns, chain.peak_current_ma()
    trace = held(config, levels)
    times_ns, charge_ns = supply_charge(trace, probe, trace.end_ns - 2.1 * period_ns)
    mean = np.interp(times_ns[0] + period_ns, times_ns, charge_ns) / period_ns
    widths_ns = np.diff(times_ns)
    peak = (np.diff(charge_ns)[widths_ns > 1] / widths_ns[widths_ns > 1]).max()
    worst = worst_over_mean(times_ns, charge_ns, period_ns, 100e3) * mean
    return all_ma * np.array([peak, worst, ripple_ns(times_ns, charge_ns, period_ns) / 1e6])


def planned(config):
    wall = plan(config)["devices"]["wall"]
    return np.array([wall["peak_current_ma"], wall["peak_100us_ma"], wall["ripple_charge_uc"]])


def test_the_figures_under_a_limit_are_those_of_the_worst_grey_at_the_pins():
    config = loads(LIMIT + WALL)
    # White is dimmed to the limit. Other greys go on so many of the lanes as it allows.
    pictures = [np.full(4096, 4095), np.full(4096, 120), np.repeat([159, 0], [3072, 1024])]
    worst = np.max([drawn(config, levels) for levels in pictures], axis=0)
    assert (worst <= 1.01 * planned(config)).all()
    assert (worst >= 0.75 * planned(config)).all()
    assert (planned(config)[1:] < 0.6 * planned(loads(WALL))[1:]).all()


def test_a_scanned_chain_may_spend_the_whole_limit_on_one_row():
    config = loads(LIMIT + SCANNED.read_text() + "depth = 8")
    one_row = np.repeat([255, 0], [512, 3584])
    white_ma, row_ma = (drawn(config, levels)[1] for levels in (np.full(4096, 255), one_row))
    assert white_ma < row_ma <= planned(config)[1] < 1.5 * row_ma


def test_a_limit_that_lights_few_leds_lowers_the_peak_too():
    wall = plan(loads('max_current = "1 mA"\n' + WALL))["devices"]["wall"]
    assert wall["peak_current_ma"] == pytest.approx(4095 / wall["duty"], rel=0.05)


def test_the_whole_rig_has_figures_too(tmp_path):
    text = ALL_PARTS.read_text().replace('resistor = "3.3k"', "")
    figures = plan(loads(text))
    supply, devices = figures["supply"], figures["devices"]
    assert supply["left_out"] == ["ring"]
    assert supply["peak_current_ma"] == sum(d["peak_current_ma"] or 0 for d in devices.values())
    assert supply["capacitance_uf"] == sum(devices[n]["capacitance_uf"] for n in ("wall", "bar"))
    printed = ledloom_command("plan", write_rig(tmp_path, text)).stdout
    assert re.search(r"All the devices' supply\n +average.*\n +peak.*\n +peak over 100", printed)


def test_a_limit_over_several_boards_reaches_each_of_them(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.toml").write_text(WALL.replace("devices.wall", f"devices.{name}"))
    path = write_rig(tmp_path, LIMIT + 'rigs = ["a.toml", "b.toml"]')
    figures = json.loads(ledloom_command("plan", path, "--json").stdout)
    alone = plan(loads(LIMIT + WALL))["supply"]
    assert figures["boards"][1]["supply"] == alone
    assert figures["supply"]["average_current_ma"] == 2000
    assert figures["supply"]["peak_current_ma"] == 2 * alone["peak_current_ma"]
    assert "All the boards' supply" in ledloom_command("plan", path).stdout

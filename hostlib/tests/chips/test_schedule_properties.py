"""What holds for any valid chain. The table is read here as the sequencer would read it."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st

from ledloom import InputError
from ledloom.commands.plan.figures import plan
from ledloom_gateware.clock import USUAL_CLOCK
from ledloom_gateware.protocol import STEP_FIELDS, TABLE_STEPS, Source, unpack
from support.chain import chain_config, error_over_allowed, is_light_of, steady, steps_back
from support.pins import longest_dark_ns, shortest_flash_ns

ENABLE_NS = {"IS31FL3726": 20_000, "SN3726": 3_000}


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@st.composite
def chains(
    draw, lanes=1, most_chips=1024, clocks=(20e6, 10e6, 3.3e6, 625e3), most_depth=16, rows=None
):
    depth = draw(st.integers(1, most_depth))
    styles = ["flash", "flash", "fast", "fast", *["plain"] * (depth <= min(12, most_depth - 4))]
    keys = [f"depth = {depth}", f"clock = {draw(st.sampled_from(clocks))}"]
    keys.append(f"schedule = {draw(st.sampled_from(styles))!r}")
    keys.append(
        f"rows = {draw(st.sampled_from(rows) if rows else st.just(1) | st.integers(2, 32))}"
    )
    if not rows:
        keys.append(f"stagger = {draw(st.sampled_from(['true', 'true', 'false']))}")
    chips = draw(st.integers(1, 8) | st.integers(1, most_chips))
    chip = draw(st.sampled_from(list(ENABLE_NS)))
    try:
        return chain_config(lanes, chips, chip=chip, keys="\n".join(keys))
    except InputError as error:
        assert re.search("memory|too short|even at one bit", str(error))
        reject()


def played(chain):
    """The steps of one refresh cycle, with each visit repeated for every row."""
    steps, visit = [], []
    for word in chain.schedule.steps:
        visit.append(step := unpack(STEP_FIELDS, word))
        if step["last"] or (step["marked"] and chain.rows.scanned):
            steps, visit = steps + visit * chain.rows.total, []
    return steps


@seeded(200)
@given(chains())
def test_any_chain_gets_a_legal_table(config):
    chain = config.devices["wall"].settings
    table, steps = chain.schedule.steps, played(chain) * 3
    assert len(table) <= TABLE_STEPS
    assert [unpack(STEP_FIELDS, word)["last"] for word in table] == [0] * (len(table) - 1) + [1]
    shifted = {step["plane"] for step in steps if step["source"] == Source.PLANE}
    assert shifted == set(range(chain.schedule.whole))
    assert (
        chain.schedule.repeat_hz >= 50 if chain.rows.scanned else chain.schedule.bits == chain.depth
    )

    # Each shift is latched, once it is over and before the next one starts.
    starts_ns = np.cumsum([0] + [step["wait"] + 2 for step in steps])[:-1] * USUAL_CLOCK.cycle_ns
    shifts_ns = starts_ns[[step["source"] != Source.NOTHING for step in steps]]
    latches_ns = starts_ns[[step["latch"] == 1 for step in steps]]
    latches_ns = latches_ns[latches_ns > 0][: len(shifts_ns) - 1]
    assert (latches_ns - shifts_ns[:-1]).min() >= chain.chips * 16 * 1e9 / chain.clock_hz + 150
    assert (latches_ns <= shifts_ns[1:]).all()
    pulses = itertools.groupby(steps, key=lambda step: step["enable"])
    widths = [(on, sum(step["wait"] + 2 for step in group)) for on, group in pulses][1:-1]
    assert all(
        cycles * USUAL_CLOCK.cycle_ns >= 1.01 * ENABLE_NS[chain.part] for on, cycles in widths if on
    )


@seeded(200)
@given(chains())
@example(chain_config(1, 1, keys="depth = 7"))
@example(chain_config(1, 2, chip="SN3726", keys="depth = 7"))
@example(chain_config(1, 2, keys="depth = 16"))
@example(chain_config(1, 2, chip="SN3726", keys="depth = 14\nrows = 2"))
@example(chain_config(1, 29, keys='depth = 13\nrows = 15\nschedule = "fast"'))
def test_any_chain_has_rising_and_linear_light_in_every_channel(config):
    schedule = config.schedules["wall"]
    # Where planes were dropped, several levels share a code.
    shown = np.linspace(0, schedule.codes.size - 1, 1 << schedule.bits).round().astype(int)
    light_ns = np.append(schedule.least_light_ns[shown], schedule.light_ns[shown])
    levels = np.tile(np.arange(shown.size), 2)
    assert schedule.light_ns[0] == 0
    assert steps_back(light_ns, levels) <= 0.003
    if not schedule.last_place and schedule.bits <= 12:
        assert np.diff(schedule.light_ns[shown]).min() > 0
    assert (
        error_over_allowed(light_ns, levels, levels[-1], lsb=1 if schedule.bits > 12 else 0.5) <= 1
    )


@pytest.mark.parametrize(("rows", "most_chips", "examples"), [(1, 40, 20), (8, 4, 8)])
def test_the_pins_give_any_chain_the_light_that_was_compiled(rows, most_chips, examples):
    @seeded(examples)
    @given(chains(8, most_chips, (20e6, 7e6), most_depth=12, rows=[rows]), st.integers(0, 99))
    def check(config, seed):
        chain = config.devices["wall"].settings
        levels = np.random.default_rng(seed).integers(0, chain.max_level + 1, chain.channels)
        light = steady(config, levels)
        assert is_light_of(config, levels, light.lit_ns)
        assert shortest_flash_ns(light) >= 480

    check()


@pytest.mark.parametrize("depth", [6, 7, 8, 9, 12, 16])
def test_no_length_of_chain_falls_off_a_cliff(depth):
    each = [chain_config(1, n, keys=f"depth = {depth}").schedules["wall"] for n in range(1, 33)]
    assert min(schedule.duty for schedule in each) >= 0.85
    assert max(schedule.error for schedule in each) <= 1
    assert min(schedule.refresh_hz for schedule in each) >= 400
    assert max(one.flicker_free_from for one in each[:16]) <= (0.04 if depth <= 12 else 0.1)


@pytest.mark.parametrize(("depth", "limit"), [(4, "shift"), (8, "shift"), (13, "pulse")])
def test_plan_names_the_limit_that_binds(depth, limit):
    keys = f"depth = {depth}\nenable_width = 200\nshortest_flash = 200\nlatch_type = 'edge'"
    keys += "\nmin_refresh = 1000"
    wall = plan(chain_config(1, 32 if depth < 13 else 8, chip="generic", keys=keys))["devices"][
        "wall"
    ]
    assert wall["limit"] == limit
    assert 0.85 <= wall["duty"] <= wall["most_duty"] < 1
    assert (0.9 < wall["refresh_hz"] / wall["most_refresh_hz"] <= 1) == (limit == "pulse")


@pytest.mark.parametrize(
    ("chips", "keys", "hz", "duty"),
    [(32, "", 400, 0.87), (12, "depth = 8", 59.94, 0.95), (2, "rows = 8\ndepth = 8", 120, 0.8)],
)
def test_an_exact_refresh_rate_is_met_at_the_pins(chips, keys, hz, duty):
    config = chain_config(8, chips, keys=f"refresh = {hz}\n{keys}")
    chain = config.devices["wall"].settings
    levels = np.linspace(0, chain.max_level, chain.channels).round().astype(int)
    light = steady(config, levels)
    assert 1e9 / light.period_ns == pytest.approx(hz, rel=1e-4)
    assert light.lit_ns.max() * chain.rows.total / light.period_ns >= duty
    assert longest_dark_ns(light)[levels > chain.max_level // 8].max() < light.period_ns / 6
    assert error_over_allowed(light.lit_ns, levels, chain.max_level, lsb=0.5) <= 1


def test_a_refresh_rate_out_of_reach_names_the_range():
    with pytest.raises(InputError, match=r"wall\.refresh.* (\d+) to (\d+) Hz") as refusal:
        chain_config(keys="refresh = 9000")
    for hz in re.search(r"(\d+) to (\d+) Hz", str(refusal.value)).groups():
        schedule = chain_config(keys=f"refresh = {hz}").schedules["wall"]
        assert schedule.refresh_hz == pytest.approx(int(hz), rel=1e-4)

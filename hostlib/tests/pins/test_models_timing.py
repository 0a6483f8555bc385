"""Every timing rule: at its limit, just past it, and however the trace is cut up."""

import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ledloom.pins.chain_timing import ChainPart, row_rules
from ledloom.pins.i2c_timing import STANDARD_MODE, I2cPart
from ledloom.pins.monitor import ChipModels, TimingCheck
from ledloom.pins.parts import PARTS
from ledloom.pins.rules import Verdict, format_findings, format_limit
from ledloom.pins.trace import Probe, Trace, Waveform
from support import ROOT
from support.pins import trace_of_changes
from support.waveforms import (
    AT_LIMIT,
    BACKLIGHT,
    BAD,
    GOOD,
    KEYS,
    RING,
    STRIPES,
    US,
    chain,
    i2c,
    pcc,
    scanned,
    stretched,
)


def tripped(check):
    return {finding.rule.key for finding in check.violations()}


def by_key(check):
    return {finding.rule.key: finding for finding in check.findings()}


def checked(probes, trace, **options):
    check = TimingCheck(probes, **options)
    check.feed(trace)
    return check


def sampled(trace, sample_ns):
    """As a logic analyser would see it."""
    times_ns = np.arange(0.3, trace.end_ns, sample_ns)
    wires = {}
    for name, wire in trace.wires.items():
        high = wire.high_after(times_ns)
        wires[name] = Waveform(bool(high[0]), times_ns[1:][np.diff(high)])
    return Trace(wires, times_ns[0], times_ns[-1], sample_ns)


@pytest.mark.parametrize("name", GOOD)
def test_a_good_waveform_meets_every_rule(name):
    findings = GOOD[name].monitor().findings()
    assert {f.verdict for f in findings if f.rule.key != "sdb_idle"} == {Verdict.OK}


@pytest.mark.parametrize("name", AT_LIMIT)
def test_a_waveform_at_the_limit_passes_with_no_margin(name):
    monitor = AT_LIMIT[name].monitor()
    assert not monitor.violations()
    assert by_key(monitor)[name.rpartition("-")[2]].margin == 0


@pytest.mark.parametrize("name", BAD)
def test_a_bad_waveform_trips_exactly_its_rule(name):
    assert tripped(BAD[name].monitor()) == BAD[name].trips


def test_every_rule_of_every_part_has_a_bad_waveform():
    assert {waveform.probes[0].part.upper() for waveform in GOOD.values()} == set(PARTS)
    for name, waveform in GOOD.items():
        assert {f"{name}-{key}" for key in by_key(waveform.monitor())} <= set(BAD)


@pytest.mark.parametrize("direct", [False, True])
def test_every_row_rule_has_a_bad_waveform_and_light_goes_to_the_selected_row(direct):
    waveform, name = scanned(direct=direct), f"{'direct' if direct else 'binary'} rows"
    monitor = waveform.monitor()
    assert not monitor.violations()
    assert {f"{name}-{key}" for key in by_key(monitor) if key.startswith("row")} <= set(BAD)
    lit_ns = monitor.light("wall").reshape(2, -1) * waveform.end_ns
    # Each pulse comes on 200 ns late, and goes off 130 ns late.
    assert lit_ns == pytest.approx(np.outer([50 * US - 140, 10 * US - 70], STRIPES))


def test_a_row_that_is_never_turned_off_is_a_violation():
    changes = [(0, "wall_row0", 0), (0, "wall_enable_n", 1), (US, "wall_enable_n", 0)]
    probes = [Probe("wall", "SN3726", 1, 1, rows=2)]
    for end_ns, keys in ((10e6, set()), (11e6, {"row_lit"})):
        assert tripped(checked(probes, trace_of_changes(changes, end_ns))) == keys


def test_a_finding_says_how_often_and_when():
    finding = by_key(pcc([4], low=200).monitor())["low_min"]
    assert (finding.worst, finding.margin, finding.count) == (200, -100, 3)
    assert finding.first_ns == 520 * US + 3 * US + 200
    assert re.search(
        r"backlight +shortest low in a burst \(tLO\) +≥ 300 ns +200 ns +-100 ns "
        r"+VIOLATED 3×, first at 523.2 µs",
        format_findings([finding]),
    )


@pytest.mark.parametrize(("width_ns", "legal"), [(24.999, True), (24.99, False)])
def test_rounding_to_picoseconds_is_no_violation(width_ns, legal):
    assert (not chain("SN3726", high=width_ns).monitor().violations()) == legal


def test_data_that_changes_with_the_clock_has_neither_set_up_nor_hold():
    assert tripped(chain("SN3726", setup=120).monitor()) == {"data_setup", "data_hold"}


def test_enable_low_from_power_on_is_a_violation():
    waveform = chain("IS31FL3726")
    changes = [*waveform.changes, (0, "wall_enable_n", 0), (500, "wall_enable_n", 1)]
    assert tripped(replace(waveform, changes=changes).monitor()) == {"safe_start"}


def test_a_pin_that_is_high_from_power_on_never_started_low():
    waveform = pcc()
    changes = [*waveform.changes, (0, "backlight_en_set", 1)]
    assert tripped(replace(waveform, changes=changes).monitor()) == {"start_low"}


@pytest.mark.parametrize("timing", ["low", "high", "off", "latch"])
def test_every_undefined_pcc_width_is_a_violation(timing):
    for width_us in range(93, 500, 29):
        assert pcc(**{timing: width_us * US}).monitor().violations(), width_us


@pytest.mark.parametrize(
    "name", [name for name in BAD if BAD[name].trips <= {"safe_start", "filled", "start_low"}]
)
def test_power_on_rules_wait_for_a_trace_from_power_on(name):
    assert not checked(BAD[name].probes, BAD[name].trace(), from_power_on=False).violations()


def test_the_bus_is_held_to_its_strictest_part():
    trace = i2c(KEYS, 1_000_000).trace()
    assert not checked([KEYS], trace).violations()
    shared = by_key(checked([KEYS, RING], trace, i2c_hz=1_000_000))
    assert shared["scl_high"].verdict is Verdict.VIOLATED
    assert (shared["scl_high"].rule.limit, shared["scl_high"].rule.part) == (700, "IS31FL3236A")


def with_sda(waveform, fall, *levels):
    """Adds changes of SDA, each as (ns after that fall of SCL, level)."""
    fell_ns = waveform.trace().wires["i2c_scl"].falls_ns[fall]
    added = [(fell_ns + after_ns, "i2c_sda", level) for after_ns, level in levels]
    return replace(waveform, changes=[*waveform.changes, *added])


@pytest.mark.parametrize("hz", [100_000, 400_000])
def test_sda_hold_is_lifted_while_scl_is_stretched(hz):
    waveform = stretched(i2c(RING, hz), 5, 20 * US)
    monitor = waveform.monitor()
    hold = by_key(monitor)["sda_hold"]
    assert (tripped(monitor), hold.worst, hold.excused) == (set(), 300, 1)
    assert_same_in_pieces([RING], waveform.trace(), range(0, waveform.end_ns, 7 * US))


def test_a_stretched_clock_still_needs_its_set_up_time():
    waveform = with_sda(stretched(i2c(RING, 400_000), 6, 20 * US), 6, (21_000, 1), (21_850, 0))
    assert tripped(waveform.monitor()) == {"sda_setup"}


def test_sda_hold_ends_at_the_first_change_of_sda():
    """As when a chip lets go of its acknowledge, and the controller sends a 0 later."""
    waveform = with_sda(i2c(RING, 100_000), 9, (400, 1), (3000, 0))
    assert by_key(waveform.monitor())["sda_hold"].worst == 400


def test_a_slow_clock_is_no_stretched_one():
    hold = by_key(i2c(RING, 100_000, low=50 * US, hold=25 * US).monitor())["sda_hold"]
    assert (hold.verdict, hold.excused) == (Verdict.VIOLATED, 0)


def test_a_late_bit_right_after_a_stretch_is_a_violation():
    waveform = with_sda(stretched(i2c(RING, 400_000), 5, 20 * US), 6, (1000, 1), (1100, 0))
    hold = by_key(waveform.monitor())["sda_hold"]
    assert (hold.worst, hold.count, hold.excused) == (1000, 1, 1)


def test_the_first_low_of_a_capture_may_be_stretched():
    waveform = stretched(i2c(KEYS, 400_000), 0, 20 * US)
    assert not checked([RING], waveform.trace()).violations()


def test_a_wire_that_was_not_probed_leaves_only_its_own_rules_open():
    trace = GOOD["SN3726"].trace()
    wires = {name: wire for name, wire in trace.wires.items() if "sin" not in name}
    findings = checked(GOOD["SN3726"].probes, replace(trace, wires=wires)).findings()
    open_rules = {f.rule.key: f.verdict for f in findings if f.verdict is not Verdict.OK}
    assert open_rules == {"data_setup": Verdict.UNPROBED, "data_hold": Verdict.UNPROBED}


@pytest.mark.parametrize(
    ("high_ns", "verdict"), [(10, Verdict.VIOLATED), (24, Verdict.UNSURE), (40, Verdict.OK)]
)
def test_a_sampled_width_is_judged_only_when_a_sample_cannot_change_the_verdict(high_ns, verdict):
    waveform = chain("SN3726", high=high_ns)
    check = checked(waveform.probes, sampled(waveform.trace(), 10))
    assert by_key(check)["clock_high"].verdict is verdict


def test_a_missed_clock_pulse_leaves_its_rules_open_but_not_the_others():
    waveform = chain("IS31FL3726", enable_low=10 * US)
    findings = by_key(checked(waveform.probes, sampled(waveform.trace(), 83)))
    assert findings["filled"].worst > 0
    assert findings["filled"].verdict is findings["transparent"].verdict is Verdict.UNSURE
    assert findings["enable_low"].verdict is Verdict.VIOLATED


@pytest.mark.parametrize("sample_ns", [7, 1000 / 24, 125, 1000])
def test_sampling_neither_condemns_a_legal_waveform_nor_acquits_a_bad_one(sample_ns):
    for name, waveform in (AT_LIMIT | {f"bad {name}": bad for name, bad in BAD.items()}).items():
        trace = sampled(waveform.trace(), sample_ns)
        findings = by_key(checked(waveform.probes, trace, i2c_hz=waveform.i2c_hz))
        for key, finding in findings.items():
            if key in waveform.trips and not finding.rule.is_count and sample_ns < 25:
                assert finding.verdict is not Verdict.OK, (name, key)
            elif key not in waveform.trips and not finding.rule.at_power_on:
                assert finding.verdict is not Verdict.VIOLATED, (name, key)


def assert_same_in_pieces(probes, trace, cuts_ns):
    whole, pieces = ChipModels(probes), ChipModels(probes)
    whole.feed(trace)
    lit_ns = {probe.name: 0 for probe in probes if probe.lanes}
    for start_ns, end_ns in pairwise(sorted({0, *cuts_ns, trace.end_ns})):
        pieces.feed(trace.between(start_ns, end_ns))
        for name in lit_ns:
            lit_ns[name] += pieces.light(name) * (end_ns - start_ns)
    assert pieces.findings() == whole.findings()
    for name in (probe.name for probe in probes):
        light = lit_ns[name] / trace.end_ns if name in lit_ns else pieces.light(name)
        assert light == pytest.approx(whole.light(name))


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(BAD)), st.data())
def test_any_split_of_a_waveform_gives_the_same_findings(name, data):
    waveform = BAD[name]
    edges = st.sampled_from([time_ns for time_ns, _, _ in waveform.changes])
    cuts_ns = data.draw(st.lists(edges | st.integers(0, waveform.end_ns), max_size=12))
    assert_same_in_pieces(waveform.probes, waveform.trace(), cuts_ns)


@pytest.mark.parametrize("seed", range(30))
def test_any_split_of_noise_gives_the_same_findings(seed):
    random = np.random.default_rng(seed)
    probes = [Probe("wall", "IS31FL3726", 2, 1), BACKLIGHT, RING, KEYS]
    names = TimingCheck(probes).wire_names
    steps_ns = np.round(np.exp(random.uniform(1, math.log(300 * US if seed % 2 else US), 400)))
    flips = (random.random((400, len(names))) < 0.2) @ (1 << np.arange(len(names)))
    times_ns = np.cumsum(steps_ns) - steps_ns[0]
    trace = Trace.from_words(names, times_ns, np.bitwise_xor.accumulate(flips), times_ns[-1] + 99)
    cuts_ns = [*random.choice(times_ns, 20), *random.integers(0, times_ns[-1], 20)]
    assert_same_in_pieces(probes, trace, cuts_ns)


def test_a_change_between_two_traces_is_an_edge():
    check = TimingCheck([Probe("wall", "SN3726", 1, 1)], from_power_on=False)
    check.feed(Trace.from_words(["wall_enable_n"], [0, 100], [1, 0], 600))
    check.feed(Trace.from_words(["wall_enable_n"], [600], [1], 900))
    assert by_key(check)["enable_low"].worst == 500


def documented_rules():
    """The rows of each table in the docs: a rule, and its limit in each column."""
    chains = [part.rules for part in PARTS.values() if isinstance(part, ChainPart)]
    on_bus = [part for part in PARTS.values() if isinstance(part, I2cPart)]
    modes = [mode.rules(part.name) for part in on_bus for mode in part.modes]
    others = [[part.rules] for part in PARTS.values() if not isinstance(part, ChainPart | I2cPart)]
    sdb = [[part.pin_rules] for part in on_bus if part.pin_rules]
    rows = [row_rules(Probe("", "", rows=8, direct_rows=True), ns) for ns in (2000, 130)]
    for table in [chains, rows, *others, [STANDARD_MODE.rules(""), *modes], *sdb]:
        for key, rule in {rule.key: rule for column in table for rule in column}.items():
            limits = [next((format_limit(r) for r in c if r.key == key), "") for c in table]
            yield [rule.words, rule.symbol, *limits]


def test_the_docs_state_the_rules_that_are_checked():
    lines = (ROOT / "docs/timing-rules.md").read_text().splitlines()
    rows = [line for line in lines if re.match(r"\|.*\| [≤≥] ", line)]
    assert [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows] == list(
        documented_rules()
    )

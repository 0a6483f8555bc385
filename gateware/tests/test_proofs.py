"""Whatever the host sends, the pins keep the datasheets. And the proofs of that can fail."""

from dataclasses import replace

import pytest
from amaranth import Cat, Mux
from amaranth.hdl import Fragment

from ledloom import rigfile
from ledloom.pins.parts import generic, hub75, is31bl3212, is31fl3726, sn3726
from ledloom_gateware import pcc
from ledloom_gateware.chain.engine import ChainEngine
from ledloom_gateware.chain.guard import Guard
from ledloom_gateware.spec import ScanSpec
from proofs import monitor
from proofs.chain import MARGIN_NS, chain_proof
from proofs.pcc import pcc_proof
from proofs.rows import add_row_rules
from support import own_board

pytestmark = pytest.mark.heavy

OUTPUTS = 16


def built_chain(part, *, lanes=0, chips=0, keys="", top=""):
    """The proof of a guard with the parameters that the chain engine gives it for such a rig."""
    size = f"lanes = {lanes}\nchips = {chips}" if lanes else "width = 64"
    device = f'{top}\n[devices.a]\nchip = "{part.name}"\n{size}\n{keys}'
    (spec,) = (config := rigfile.loads(device)).gateware.chains
    engine = Fragment.get(ChainEngine(spec, target=0), None)
    guard = engine.find_subfragment("guard").origins[0]
    part = part.as_probed(*rigfile.probes(config))
    proof = chain_proof(guard, part, chain_bits=spec.max_chips * OUTPUTS)
    if spec.scan:
        add_row_rules(
            proof,
            spec.scan,
            dark=monitor.shortest(2 * part.delays.enable_off_ns + MARGIN_NS),
            settle=monitor.shortest(1000 + MARGIN_NS),
            longest_lit=monitor.longest(20e6 / spec.rows),
            narrowest=spec.enable_cycles,
        )
    return proof


def small_scan():
    """Three direct rows whose limits are a few cycles."""
    scan = ScanSpec(
        rows=3, direct=True, pins=("", "", ""), dark_cycles=2, settle_cycles=2, lit_cycles=4
    )
    guard = Guard(lanes=1, enable_cycles=2, flush_bits=1, scan=scan)
    proof = chain_proof(guard, replace(sn3726.PART, enable_width_ns=50), chain_bits=1)
    proof.rules, proof.covers = {}, {}
    add_row_rules(proof, scan, dark=2, settle=2, longest_lit=7, narrowest=2)
    return proof


def small_chain():
    """A lane of one bit and an ENABLE of 100 ns, so that power-on is within a solver's reach."""
    part = replace(sn3726.PART, enable_width_ns=100)
    return chain_proof(Guard(lanes=2, enable_cycles=4, flush_bits=1), part, chain_bits=1)


@pytest.fixture
def small_pcc(monkeypatch):
    """Likewise, with pulses of two cycles and time-outs of six."""
    for timer, width_ns in {"_LOW_NS": 50, "_HIGH_NS": 50, "_TIME_OUT_NS": 175}.items():
        monkeypatch.setattr(pcc, timer, width_ns)
    part = replace(is31bl3212.PART, low_ns=(50, 80), high_ns=(50, 80), off_ns=150, latch_ns=150)
    return pcc_proof(pcc.PccEngine(), part)


@pytest.mark.parametrize(
    ("part", "lanes", "chips"),
    [(is31fl3726.PART, 8, 32), (sn3726.PART, 1, 1024), (generic.PART, 2, 6)],
    ids=["reference rig", "longest SN3726 lane", "generic"],
)
def test_a_chains_pins_keep_every_rule_for_ever(part, lanes, chips):
    outcome = built_chain(part, lanes=lanes, chips=chips).prove()
    assert outcome.passed, outcome.log


@pytest.mark.parametrize(
    ("part", "keys"),
    [
        (is31fl3726.PART, "rows = 8"),
        (sn3726.PART, 'rows = 5\nrow_select = "direct"'),
        (replace(generic.PART, enable_width_ns=50), "rows = 32\nenable_width = 50"),
    ],
    ids=["binary", "direct", "fast chips"],
)
def test_the_rows_keep_every_rule_for_ever(part, keys):
    outcome = built_chain(part, lanes=6, chips=4, keys=keys).prove()
    assert outcome.passed, outcome.log


@pytest.mark.parametrize(
    "keys",
    [
        "height = 32",
        'height = 40\nrow_select = "shift"\ndriver = "FM6126A"',
        'height = 64\nrow_select = "sm5266"',
        'height = 64\nrow_select = "ab"',
        'height = 64\nflexible = true\ndriver = "FM6126A"',
    ],
    ids=["default", "shift", "sm5266", "ab", "flexible"],
)
def test_a_panels_pins_keep_every_rule_for_ever(keys):
    outcome = built_chain(hub75.PART, keys=keys).prove()
    assert outcome.passed, outcome.log


def test_a_row_register_that_is_not_cleared_at_power_on_fails_its_proof():
    proof = built_chain(hub75.PART, keys='height = 16\nrow_select = "shift"')
    proof.sabotage(proof.registers["first_stage"][0], 0)
    outcome = proof.prove()
    assert (outcome.passed, outcome.failed) == (False, {"first_stage_is_safe"})


@pytest.mark.parametrize(
    "board",
    [own_board(19.97), own_board(100), own_board(48, "iCE40HX1K-VQ100", 15)],
    ids=["near the fastest clock", "100 MHz", "the slowest clock"],
)
def test_the_guards_hold_at_other_clocks(monkeypatch, board):
    clock = rigfile.loads(f'{board}\ndevices.a.chip = "IS31BL3212"').gateware.clock
    monkeypatch.setattr(monitor, "CLOCK_HZ", clock.hz)
    for proof in (
        built_chain(is31fl3726.PART, lanes=1, chips=4, keys="rows = 4", top=board),
        pcc_proof(pcc.PccEngine(clock=clock), is31bl3212.PART),
    ):
        outcome = proof.prove()
        assert outcome.passed, outcome.log


def test_a_small_scan_gets_from_power_on_to_a_second_row_and_to_the_cut():
    proof = small_scan()
    outcome = proof.cover(cycles=195)
    assert outcome.reached == set(proof.covers), outcome.log


def test_every_row_rule_is_broken_by_pins_without_a_guard():
    proof = small_scan()
    guard = proof.design
    proof.sabotage(guard.pins.rows, Cat(guard.row, guard.request.clk))
    proof.sabotage(guard.pins.enable, guard.request.latch)
    assert proof.refute(cycles=14).failed == set(proof.rules)


def test_the_pcc_pin_keeps_every_rule_for_ever():
    outcome = pcc_proof(pcc.PccEngine(), is31bl3212.PART).prove()
    assert outcome.passed, outcome.log


def test_a_small_chain_gets_from_power_on_to_light_and_to_every_limit():
    proof = small_chain()
    outcome = proof.cover(cycles=190)
    assert outcome.reached == set(proof.covers), outcome.log


def test_a_small_pcc_engine_gets_from_power_on_to_every_kind_of_burst(small_pcc):
    engine = small_pcc.design
    # Left to find a burst of 16 by itself, z3 takes minutes.
    small_pcc.script(engine.write, {0: 1})
    small_pcc.script(engine.edges, {0: 31, 20: 1})
    small_pcc.script(engine.blank, {20: 1, 30: 0, 85: 1, 95: 0})
    outcome = small_pcc.cover(cycles=110)
    assert outcome.reached == set(small_pcc.covers), outcome.log


def test_a_guard_that_passes_data_on_at_any_time_fails_its_proof():
    proof = built_chain(is31fl3726.PART, lanes=8, chips=32)
    guard = proof.design
    proof.sabotage(guard.pins.sin, Mux(guard.ready, guard.request.sin, 0))
    outcome = proof.prove()
    assert not outcome.passed
    # Whether the solver's example also breaks these rules' margins is up to the solver.
    assert outcome.failed - {"data_setup_margin", "data_hold_margin"} == {"data_setup", "data_hold"}


def test_a_guard_that_ignores_the_pace_keeps_the_limits_but_not_the_margins():
    proof = built_chain(is31fl3726.PART, lanes=8, chips=32)
    proof.sabotage(proof.registers["rest"][0], 0)
    proof.sabotage(proof.registers["rested"][0], 1)
    proof.lemmas = {}
    proof.rules = {name: rule for name, rule in proof.rules.items() if "latch_high" in name}
    assert proof.prove().failed == {"latch_high_margin"}


def test_a_pcc_engine_whose_time_out_is_1_percent_short_fails_its_proof(monkeypatch):
    monkeypatch.setattr(pcc, "_TIME_OUT_NS", pcc._TIME_OUT_NS * 0.99)
    outcome = pcc_proof(pcc.PccEngine(), is31bl3212.PART).prove()
    assert not outcome.passed
    assert "timer" in outcome.failed


def test_every_chain_rule_is_broken_by_pins_without_a_guard(monkeypatch):
    # At the real clock, no register can be too quick for CLOCK's own rules.
    monkeypatch.setattr(monitor, "CLOCK_HZ", 2 * monitor.CLOCK_HZ)
    proof = small_chain()
    for name in ("clk", "latch", "enable", "sin"):
        proof.sabotage(getattr(proof.design.pins, name), getattr(proof.design.request, name))
    assert proof.refute(cycles=6).failed == set(proof.rules)


def test_every_pcc_rule_is_broken_by_a_pin_that_follows_an_input(small_pcc):
    small_pcc.sabotage(small_pcc.design.en_set, small_pcc.design.blank)
    assert small_pcc.refute(cycles=36).failed == set(small_pcc.rules)

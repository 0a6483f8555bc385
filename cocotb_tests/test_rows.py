"""Scanned rows. The bench checks every edge, also against the ghosting rules."""

import struct

import pytest

from cocotbext.ledloom.cases import show_random
from ledloom_gateware.protocol import STEP_FIELDS, Op, Source, pack
from support.rigs import fpga_of

from .harness import Design, cocotb_test, unseen_rules
from .harness.light import assert_chains_show_their_levels
from .rigs import DIRECT_ROWS, SMALL_PANEL

pytestmark = pytest.mark.slow


@cocotb_test(direct=Design(DIRECT_ROWS), panel=Design(SMALL_PANEL))
def test_every_row_shows_its_own_levels(bench):
    with bench.open() as rig:
        show_random(rig, seed=1)
        light = assert_chains_show_their_levels(bench, rig)["wall"]
    planned_hz = bench.config.schedules["wall"].refresh_hz
    assert 1e9 / light.period_ns == pytest.approx(planned_hz, rel=1e-3)
    assert not unseen_rules(bench, "wall")


def play(rig, steps, seconds):
    session = fpga_of(rig).session
    session.send(Op.CONFIGURE, 0, 0, struct.pack("<HHhH", 1, 1, -1, 2))
    session.send(Op.TABLE, 0, 0, struct.pack(f"<{len(steps)}I", *steps))
    session.send(Op.FRAME, 0, 0, b"\xff" * 12)
    session.send(Op.SHOW, 0)
    rig.wait(seconds)


@cocotb_test(Design(DIRECT_ROWS))
def test_a_table_that_changes_rows_under_light_or_never_is_held_to_the_limits(bench):
    lit = {"source": Source.PLANE, "latch": 1, "enable": 1, "last": 1}
    with bench.open() as rig:
        for wait in (0, 7, 60, 400):
            play(rig, [pack(STEP_FIELDS, wait=wait, marked=1, **lit)], 0.0001)
        play(rig, [pack(STEP_FIELDS, wait=100, **lit)], 0.0072)
    margins = {finding.rule.key: finding.margin for finding in bench.findings()}
    # The guard was pushed to each limit.
    assert margins["row_dark"] < 60
    assert margins["row_settle"] < 120
    assert margins["row_lit"] < 50_000

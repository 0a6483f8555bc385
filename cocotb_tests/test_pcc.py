"""The PCC engine, from the host library through the UART pins to EN/SET."""

import pytest

from support.pins import pcc_changes

from .harness import Design, cocotb_test, unseen_rules
from .rigs import BACKLIGHT

pytestmark = pytest.mark.slow

# The datasheet's table 1: a burst of one edge gives the most current.
EDGES = dict(zip(range(16, 0, -1), range(1, 17), strict=True)) | {0: 0}


def show(rig, level):
    rig["backlight"].set([level])
    rig.show()


def changes(bench):
    return pcc_changes(bench.trace(), bench.probes["backlight"])


@cocotb_test(Design(BACKLIGHT))
def test_every_step_and_shutdown_is_in_effect_within_600_us(bench):
    levels = [*range(1, 17), 0, 9]
    with bench.open() as rig:
        for level in levels:
            show(rig, level)
            rig.wait(0)
            assert changes(bench)[-1].edges == EDGES[level], "`wait` returned too soon"
    seen = changes(bench)
    assert [change.edges for change in seen] == [EDGES[level] for level in levels]
    assert max(change.effective_ns - change.first_edge_ns for change in seen) <= 600_000
    assert not unseen_rules(bench, "backlight")


@cocotb_test(Design(BACKLIGHT))
def test_levels_that_come_faster_than_bursts_leave_the_last_one_lit(bench):
    levels = [3, 16, 0, 1, 12, 0, 7, 2] * 6 + [5]
    with bench.open() as rig:
        show(rig, 8)
        rig.wait(0)
        for level in levels:
            show(rig, level)
    _, *seen = [change.edges for change in changes(bench)]
    assert 2 < len(seen) < len(levels) / 4
    assert set(seen) <= {EDGES[level] for level in levels}, "a burst was cut or joined to another"
    assert seen[-1] == EDGES[5]

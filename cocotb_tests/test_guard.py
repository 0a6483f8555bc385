"""Well-formed packets that ask for what no datasheet allows. The bench checks every edge."""

import random
import struct

import pytest

from cocotbext.ledloom.cases import show_random
from ledloom_gateware.clock import USUAL_CLOCK
from ledloom_gateware.protocol import STEP_FIELDS, TABLE_STEPS, Op, Source, pack
from support.pins import pcc_changes
from support.rigs import fpga_of

from .harness import Design, cocotb_test
from .harness.light import assert_chains_show_their_levels
from .rigs import BACKLIGHT, ODD_SHAPES, ONE_CHIP

pytestmark = pytest.mark.slow

CHAINS = ("wall", "bar")
STEPS = 24
FRAME_BYTES = 240


def hostile_table(chance):
    """Steps so short that latches fall among clocks, and shifts cut each other off."""
    longest_wait = chance.choice((1, 4, 12, 60))
    words = [
        pack(
            STEP_FIELDS,
            wait=chance.randrange(longest_wait),
            plane=chance.randrange(16),
            source=chance.choices(list(Source), weights=(3, 1, 2, 1))[0],
            latch=chance.getrandbits(1),
            enable=chance.getrandbits(1),
            last=step == STEPS - 1,
        )
        for step in range(STEPS)
    ]
    return struct.pack(f"<{STEPS}I", *words)


def hostile_registers(chance):
    last_group = chance.choice((0, 1, 3, chance.getrandbits(16)))
    half_period = chance.choice((-1, -1, -1, 0, 1, -2, chance.getrandbits(15)))
    return struct.pack("<HHh", last_group, chance.randrange(4), half_period)


@cocotb_test(Design(ODD_SHAPES))
def test_no_table_or_register_breaks_a_rule_from_power_on(bench):
    chance = random.Random(1)
    with bench.open() as rig:
        session = fpga_of(rig).session
        for target in range(len(CHAINS)):
            session.send(Op.FRAME, target, 0, chance.randbytes(FRAME_BYTES))
        # The first of these arrive during the flush.
        for _ in range(16):
            for target in range(len(CHAINS)):
                session.send(Op.CONFIGURE, target, 0, hostile_registers(chance))
                session.send(Op.SHOW, target)
                # So the table changes while it is being played.
                session.send(Op.TABLE, target, 0, hostile_table(chance))
            session.exchange()

        # The guard was pushed hard: each rule came within a cycle and 1 % of its limit.
        for finding in bench.findings():
            if finding.device in CHAINS and not finding.rule.is_count:
                assert finding.checks > 100, finding
                assert finding.margin <= USUAL_CLOCK.cycle_ns + 0.01 * finding.rule.limit, finding

        show_random(rig, seed=1)
        assert_chains_show_their_levels(bench, rig)


@cocotb_test(Design(ONE_CHIP))
def test_the_fastest_table_there_can_be_breaks_no_rule(bench):
    """Each step's wait is the least, and none is marked as the last."""
    steps = [
        pack(STEP_FIELDS, source=Source.PLANE * (step % 32 == 0), latch=1, enable=step % 2)
        for step in range(TABLE_STEPS)
    ]
    with bench.open() as rig:
        session = fpga_of(rig).session
        session.send(Op.CONFIGURE, 0, 0, struct.pack("<HHh", 0, 0, -1))
        session.send(Op.TABLE, 0, 0, struct.pack(f"<{TABLE_STEPS}I", *steps))
        session.send(Op.FRAME, 0, 0, b"\x55\x55")
        session.send(Op.SHOW, 0)
        rig.wait(0.0002)
    wires = bench.trace().wires
    assert len(wires["wall_latch"].rises_ns) > 100
    assert len(wires["wall_enable_n"].rises_ns) > 5


@cocotb_test(Design(BACKLIGHT))
def test_no_count_of_edges_breaks_the_pcc_rules(bench):
    chance = random.Random(2)
    counts = [17, 31, 0, 0xFFFF, 32, 16, 0x8001, 48]
    with bench.open() as rig:
        session = fpga_of(rig).session
        for count in counts:
            for edges in (*(chance.getrandbits(16) for _ in range(12)), count):
                session.send(Op.PCC, 0, edges)
            session.flush()
            session.port.sleep(chance.uniform(0.0002, 0.0007))
        rig.wait(0)
    bursts = [change.edges for change in pcc_changes(bench.trace(), bench.probes["backlight"])]
    assert len(bursts) >= 6
    assert max(bursts) == 16

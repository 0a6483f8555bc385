"""The watchdog, from a host that falls silent to the pins that turn each part off."""

import pytest

from cocotbext.ledloom.cases import show_random
from cocotbext.ledloom.ports import sleep
from support.pins import pcc_changes
from support.rigs import fpga_of

from .harness import Design, cocotb_test
from .harness.light import assert_chains_show_their_levels, assert_chips_show_their_levels
from .rigs import WATCHDOG_S, WATCHED

pytestmark = pytest.mark.slow

DESIGN = Design(WATCHED, watchdog_s=WATCHDOG_S)
# The level of each pin while its part is off.
OFF = {"wall_enable_n": True, "backlight_en_set": False, "ring_sdb": False}
# SDB is the slowest to follow, since the bus must first be idle for 10 µs.
REACTION_NS = 15_000


def light_every_part(bench):
    """Gives the chips' models, the port and the rig, just after the host's last packet."""
    chips = bench.attach_chips()
    port = bench.port()
    rig = bench.open(port)
    show_random(rig, seed=1)
    rig.wait(0)
    fpga_of(rig).session.exchange()
    return chips, port, rig


def parts_lit_since(bench, start_ns):
    trace = bench.trace()
    wires = trace.between(start_ns, trace.end_ns).wires
    return {
        pin for pin, off in OFF.items() if wires[pin].starts_high != off or len(wires[pin].edges_ns)
    }


def fall_silent(bench):
    """Gives a time by which the watchdog must have turned everything off."""
    off_ns = bench.trace().end_ns + WATCHDOG_S * 1e9 + REACTION_NS
    sleep(WATCHDOG_S + 0.001)
    return off_ns


@cocotb_test(DESIGN)
def test_silence_turns_every_part_off_on_time_and_the_same_host_gets_its_picture_back(bench):
    chips, _, rig = light_every_part(bench)
    off_ns = fall_silent(bench)
    assert parts_lit_since(bench, off_ns - 0.1 * WATCHDOG_S * 1e9) == set(OFF)
    assert not parts_lit_since(bench, off_ns)

    rig.poll()
    rig.wait(0)
    assert_chains_show_their_levels(bench, rig)
    assert_chips_show_their_levels(chips, rig)
    *_, lit, off, lit_again = pcc_changes(bench.trace(), bench.probes["backlight"])
    assert off.edges == 0 < lit.edges == lit_again.edges


@cocotb_test(DESIGN)
def test_a_host_that_keeps_polling_is_never_blanked(bench):
    *_, rig = light_every_part(bench)
    start_ns = bench.trace().end_ns
    rig.wait(2 * WATCHDOG_S)
    trace = bench.trace()
    wires = trace.between(start_ns, trace.end_ns).wires
    for pin in ("backlight_en_set", "ring_sdb"):
        assert wires[pin].starts_high and not len(wires[pin].edges_ns)


@cocotb_test(DESIGN)
def test_corrupt_packets_do_not_feed_it(bench):
    _, port, _ = light_every_part(bench)
    off_ns = bench.trace().end_ns + WATCHDOG_S * 1e9 + REACTION_NS
    for _ in range(6):
        sleep(WATCHDOG_S / 4)
        port.write(b"\x09no CRC32\0")
    assert not parts_lit_since(bench, off_ns)


@cocotb_test(DESIGN)
def test_a_new_host_finds_every_part_off_and_lights_only_what_it_shows(bench):
    _, port, _ = light_every_part(bench)
    off_ns = fall_silent(bench)
    with bench.open(port) as rig:
        rig.wait(0.001)
        assert not parts_lit_since(bench, off_ns)
        rig["wall"].set(range(16))
        rig.show()
        assert_chains_show_their_levels(bench, rig)
    assert bench.light("backlight") == pytest.approx(0)

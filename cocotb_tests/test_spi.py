"""The SPI link, at clocks that have nothing to do with the FPGA's."""

import pytest

from cocotbext.ledloom.cases import show_random
from ledloom.link.packets import ReplyReader, packet, to_wire
from ledloom_gateware.protocol import SYMBOL_END, Op
from support.rigs import fpga_of

from .harness import Design, cocotb_test
from .harness.analyser import SpiAnalyser
from .harness.light import assert_chains_show_their_levels
from .harness.ports import GaplessSpiPort

pytestmark = pytest.mark.slow


def spi_design(clock):
    return Design(f"""
        link = "virtual:spi"
        spi.clock = "{clock}"
        devices.wall = {{ chip = "SN3726", lanes = 2, chips = 8, depth = 6 }}
    """)


FASTEST = spi_design("30 MHz")


def assert_frames_arrive_at_the_first_try(bench, port):
    with bench.open(port) as rig:
        for seed in range(3):
            show_random(rig, seed)
        assert_chains_show_their_levels(bench, rig)
        session = fpga_of(rig).session
        assert (session.status.bad_packets, session.resent_packets, session.bad_replies) == (
            0,
            0,
            0,
        )


@cocotb_test(
    near_half_the_logic_clock=spi_design("19.87 MHz"),
    at_400_khz=spi_design("400 kHz"),
)
def test_frames_arrive_from_a_host_that_never_pauses(bench):
    port = bench.make(GaplessSpiPort, bench.dut, bench.config.link.hz)
    assert_frames_arrive_at_the_first_try(bench, port)
    assert SYMBOL_END in port.heard


@cocotb_test(FASTEST)
def test_replies_are_read_when_every_bit_arrives_a_clock_late(bench):
    port = bench.make(GaplessSpiPort, bench.dut, bench.config.link.hz, cipo_delay_ns=75)
    assert_frames_arrive_at_the_first_try(bench, port)
    assert SYMBOL_END >> 1 in port.heard and SYMBOL_END not in port.heard


class BytewisePort(GaplessSpiPort):
    """Releases select after every byte."""

    def transfer(self, data, bits, hz):
        select_and_clock = super().transfer
        return b"".join(select_and_clock(bytes([byte]), 8, hz) for byte in data)


def assert_sigrok_agrees_with_the_host(bench, port):
    analyser = bench.make(SpiAnalyser, bench.dut)
    assert_frames_arrive_at_the_first_try(bench, port)
    copi, cipo = analyser.decode()
    assert copi == port.sent
    assert cipo == port.heard and SYMBOL_END in cipo
    reader = ReplyReader()
    assert reader.feed(cipo) and not reader.bad_replies


@cocotb_test(at_30_mhz=FASTEST, at_7_mhz=spi_design("7.013 MHz"), needs=["sigrok-cli"])
def test_frames_arrive_with_no_pause_and_sigrok_reads_the_same_bytes(bench):
    port = bench.make(GaplessSpiPort, bench.dut, bench.config.link.hz)
    assert_sigrok_agrees_with_the_host(bench, port)


@cocotb_test(spi_design("19.87 MHz"), needs=["sigrok-cli"])
def test_select_may_be_released_after_every_byte(bench):
    port = bench.make(BytewisePort, bench.dut, bench.config.link.hz)
    assert_sigrok_agrees_with_the_host(bench, port)


class ChoppedPort(GaplessSpiPort):
    """Releases select every few bytes, and often part of the way into one more."""

    cuts = 0

    def _exchange(self, data, hz):
        received, start = b"", 0
        while start < len(data):
            self.cuts += 1
            piece = data[start : start + 1 + self.cuts % 11]
            # Stray bits would eat into a reply, so they go only in the middle of a frame.
            in_frame = any(data) and len(data) > 200 and len(data) - start > 20
            stray_bits = self.cuts % 8 if in_frame else 0
            received += self.transfer(piece + b"\xff", 8 * len(piece) + stray_bits, hz)
            start += len(piece)
        return received


@cocotb_test(FASTEST)
def test_select_may_be_released_mid_packet_and_a_partial_byte_is_dropped(bench):
    port = bench.make(ChoppedPort, bench.dut, bench.config.link.hz)
    with bench.open(port) as rig:
        for seed in range(3):
            show_random(rig, seed)
            rig.wait(0)
        assert_chains_show_their_levels(bench, rig)
        assert (fpga_of(rig).session.status.bad_packets, fpga_of(rig).session.resent_packets) == (
            0,
            0,
        )
    assert port.cuts > 200


@cocotb_test(FASTEST)
def test_a_packet_cut_off_mid_byte_changes_nothing_and_the_link_goes_on(bench):
    port = bench.make(GaplessSpiPort, bench.dut, bench.config.link.hz)
    with bench.open(port) as rig:
        session = fpga_of(rig).session
        show_random(rig, seed=4)
        rig.wait(0)
        for bits in range(1, 8):
            # Whole, it would stop the chain.
            (wire,) = to_wire([packet(session.status.expected, Op.CONFIGURE, 0, 0, bytes(6))])
            port.transfer(wire, 8 * (len(wire) - 1 - bits) + bits, port.hz)
            status = session.exchange().status
            assert (status.bad_packets, status.chains_running) == (bits, 1)
        assert_chains_show_their_levels(bench, rig)
        show_random(rig, seed=5)
        assert_chains_show_their_levels(bench, rig)

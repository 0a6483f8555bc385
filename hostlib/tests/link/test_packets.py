"""The wire format. Flashed boards depend on these very bytes."""

import binascii
import random

import pytest

from ledloom import LinkError, Rig
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.link.packets import ReplyReader, bare_wire, packet, packets, to_wire
from ledloom_gateware.protocol import Op
from support.chain import chain_config
from support.rigs import fpga_of


def symbols(body, late=0):
    body += binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "big")
    coded = [0x40 | int(digit, 16) << 1 for digit in body.hex()] + [0x60]
    return bytes(symbol >> late for symbol in coded)


def test_a_packet_has_the_documented_bytes():
    (wire,) = to_wire([packet(7, Op.FRAME, 1, 0x0200, b"\xaa\x00")])
    crc = binascii.crc32(bytes.fromhex("07 51 00 02 aa 00")).to_bytes(4, "little")
    assert wire == bytes.fromhex("03 07 51 03 02 aa 05") + crc + b"\0"


def test_blocks_are_cut_into_the_packets_that_would_be_made_one_by_one():
    data = random.Random(3).randbytes(500)
    assert packets(254, Op.FRAME, 2, [(10, data), (900, b"\0")]) == [
        packet(254, Op.FRAME, 2, 10, data[:244]),
        packet(255, Op.FRAME, 2, 254, data[244:488]),
        packet(0, Op.FRAME, 2, 498, data[488:]),
        packet(1, Op.FRAME, 2, 900, b"\0"),
    ]
    assert [bare_wire(5, Op.COPY, 1, 300)] == to_wire([packet(5, Op.COPY, 1, 300)])


def test_cobs_is_undone_by_a_plain_decoder():
    numbers = random.Random(0)
    long = [
        bytes(numbers.choice(alphabet) for _ in range(numbers.randint(8, 252)))
        for alphabet in [b"\0", b"\xff", b"\0\1", range(256)] * 25
    ]
    short = [packet[:20] for packet in long]
    wires = to_wire(long) + [to_wire([packet])[0] for packet in short]
    for original, wire in zip(long + short, wires, strict=True):
        assert wire.index(0) == len(wire) - 1
        runs = []
        while wire[0]:
            runs.append(wire[1 : wire[0]])
            wire = wire[wire[0] :]
        assert b"\0".join(runs) == original


@pytest.mark.parametrize("late", [0, 1])
def test_a_reply_is_read_also_when_every_bit_is_a_clock_late(late):
    wire = b"\0\0" + symbols(bytes([9, 1, 200, 0b101, 3, 2, 1, 77, 0x34, 0x12]) + b"mail", late)
    reader = ReplyReader()
    ((status, mailbox),) = [reply for byte in wire for reply in reader.feed(bytes([byte]))]
    assert tuple(status) == (9, 1, 200, 1, 0, 1, 0, 0, 3, 2, 1, 77, 0x1234)
    assert mailbox == b"mail"


def test_no_garbage_passes_for_a_reply_or_hides_the_one_after_next():
    numbers, reader = random.Random(1), ReplyReader()
    good = symbols(bytes(range(10)))
    for _ in range(3000):
        spoilt = bytearray(good)
        spoilt[numbers.randrange(len(good) - 1)] ^= 2 << numbers.randrange(4)
        garbage = numbers.choice([spoilt, numbers.randbytes(numbers.randrange(2000)), good[2:]])
        replies = reader.feed(bytes(garbage) + good + good)
        assert replies
        assert {reply.status.log_end for reply in replies} == {7}
    assert reader.bad_replies >= 3000


@pytest.mark.parametrize("link", ["virtual", "virtual:spi"])
def test_the_board_finds_the_next_packet_after_any_garbage(link):
    config = chain_config(link=link)
    port, numbers = virtual_port(VirtualBoard(config)), random.Random(2)
    too_short = [
        to_wire([bytes(count) + binascii.crc32(bytes(count)).to_bytes(4, "little")])[0]
        for count in range(4)
    ]
    with Rig(config, port=port) as rig:
        session = fpga_of(rig).session
        for garbage in [
            *too_short,
            b"\xff" * 1500,
            b"\1" * 600,
            *map(numbers.randbytes, range(1, 400, 13)),
        ]:
            port.write(garbage + b"\0")
            before = session.status
            after = session.exchange().status
            assert after.expected == before.expected
            assert after.bad_packets != before.bad_packets


def test_gateware_of_another_protocol_version_is_refused_by_name():
    class FromTheFuture:
        name, bytes_per_second, latency_s, now = "ttyX", 1e6, 1, 0
        open = close = staticmethod(lambda: None)

        def write(self, data):
            self.token = data[-9]

        def read(self, timeout_s):
            return symbols(bytes([self.token, 2]) + bytes(12))

    with pytest.raises(LinkError, match=r"speaks protocol 2.*speaks 1"):
        Rig(chain_config(), port=FromTheFuture())

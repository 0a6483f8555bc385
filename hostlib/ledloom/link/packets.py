"""Packets to wire bytes, and wire bytes to replies. `docs/protocol.md` gives the formats."""

import binascii
import functools
import itertools
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ledloom_gateware import protocol
from ledloom_gateware.protocol import Op

# The header, the CRC, COBS's one extra byte and the delimiter.
OVERHEAD_BYTES = protocol.HEADER_BYTES + protocol.CRC_BYTES + 2
LONGEST_PACKET_BYTES = protocol.LONGEST_PAYLOAD + OVERHEAD_BYTES
_HEADER = struct.Struct("<BBH")
_CRC = struct.Struct("<I")
_SHORT_BYTES = 48
_IS_ZERO = b"\1".ljust(256, b"\0")
_REPLY_CRC_BYTES = 2
SHORTEST_REPLY_SYMBOLS = 2 * (protocol.STATUS_BYTES + _REPLY_CRC_BYTES) + 1
LONGEST_REPLY_SYMBOLS = SHORTEST_REPLY_SYMBOLS + 2 * protocol.PAGE_BYTES


class Status(NamedTuple):
    """The fields of `protocol.STATUS_FIELDS`."""

    token: int
    version: int
    expected: int
    opened: int
    pcc_busy: int
    i2c_busy: int
    standby: int
    reserved: int
    bad_packets: int
    chains_busy: int
    chains_running: int
    log_end: int
    mismatches: int


_STATUS_WIDTHS = protocol.STATUS_FIELDS.values()
_STATUS_SHIFTS_AND_MASKS = [
    (end - width, (1 << width) - 1)
    for width, end in zip(_STATUS_WIDTHS, itertools.accumulate(_STATUS_WIDTHS), strict=True)
]


class Reply(NamedTuple):
    status: Status
    mailbox: bytes


def packet(number: int, op: Op, target: int, argument: int, payload: bytes = b"") -> bytes:
    body = _HEADER.pack(number & 0xFF, op << 4 | target, argument) + payload
    return body + _CRC.pack(zlib.crc32(body))


def packets(first: int, op: Op, target: int, blocks: Iterable[tuple[int, bytes]]) -> list[bytes]:
    """Each block of data at its address, cut into packets that are numbered from `first`."""
    # This is `packet` written out, since a frame has dozens and the calls would add up.
    header, crc, crc32 = _HEADER.pack, _CRC.pack, zlib.crc32
    command, size = op << 4 | target, protocol.LONGEST_PAYLOAD
    made, number = [], first
    for address, data in blocks:
        for start in range(0, len(data), size):
            body = header(number & 0xFF, command, address + start) + data[start : start + size]
            made.append(body + crc(crc32(body)))
            number += 1
    return made


def describe(packet: bytes) -> str:
    number, command, argument = _HEADER.unpack_from(packet)
    payload = packet[protocol.HEADER_BYTES : -protocol.CRC_BYTES]
    return (
        f"packet {number}: {Op(command >> 4).name}, target {command & 0xF}, "
        f"argument {argument}, {len(payload)} bytes {payload.hex()}"
    )


@functools.lru_cache(maxsize=1024)
def bare_wire(number: int, op: Op, target: int, argument: int) -> bytes:
    """A packet with no payload, ready for the wire. The same few follow every frame."""
    return to_wire([packet(number, op, target, argument)])[0]


def to_wire(packets: Sequence[bytes]) -> list[bytes]:
    """COBS for many short packets in one pass: each zero becomes the distance to the next."""
    if len(packets) == 1 and len(packets[0]) <= _SHORT_BYTES:
        # A small patch is too short for numpy to pay.
        return [b"".join([bytes([len(run) + 1]) + run for run in packets[0].split(b"\0")]) + b"\0"]
    stuffed = bytearray(b"\0").join([b"", *packets, b""])
    zeros = np.frombuffer(stuffed.translate(_IS_ZERO), np.bool_).nonzero()[0]
    starts = zeros[:-1]
    np.frombuffer(stuffed, np.uint8).put(starts, zeros[1:] - starts)
    whole, end = bytes(stuffed), 0
    return [whole[end : (end := end + len(packet) + 1)] + b"\0" for packet in packets]


def wire_bytes(payload_bytes: int) -> int:
    """What a block costs on the wire, once it is cut into packets."""
    return payload_bytes + -(-payload_bytes // protocol.LONGEST_PAYLOAD) * OVERHEAD_BYTES


def _symbol_table() -> bytes:
    table = bytearray(b"?" * 256)
    for late in (0, 1):
        for nibble, digit in enumerate(b"0123456789abcdef"):
            table[(protocol.SYMBOL_NIBBLE | nibble << 1) >> late] = digit
        table[protocol.SYMBOL_END >> late] = ord("\n")
    return bytes(table)


_SYMBOLS = _symbol_table()


def ends_reply(data: bytes) -> bool:
    return data[-1:].translate(_SYMBOLS) == b"\n"


class ReplyReader:
    """Finds the good replies in whatever arrives, and counts the others."""

    def __init__(self) -> None:
        self.bad_replies = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[Reply]:
        *lines, partial = (self._partial + data.translate(_SYMBOLS, b"\0")).split(b"\n")
        self._partial = partial[-LONGEST_REPLY_SYMBOLS:]
        replies = [reply for line in lines if (reply := _parse(line))]
        self.bad_replies += len(lines) - len(replies)
        return replies


def _parse(digits: bytes) -> Reply | None:
    try:
        body = binascii.unhexlify(digits)
    except binascii.Error:
        return None
    if len(body) < protocol.STATUS_BYTES + _REPLY_CRC_BYTES or binascii.crc_hqx(body, 0xFFFF):
        return None
    word = int.from_bytes(body[: protocol.STATUS_BYTES], "little")
    status = Status._make([word >> shift & mask for shift, mask in _STATUS_SHIFTS_AND_MASKS])
    return Reply(status, body[protocol.STATUS_BYTES : -_REPLY_CRC_BYTES])

"""A port that acknowledges packets without simulating, for timing the host alone."""

import binascii
import functools
import os
import struct
import time

from ledloom import Rig
from ledloom.link.port import WallClock
from ledloom.rig.backends import open_backend
from ledloom_gateware import protocol
from ledloom_gateware.protocol import Op

_SYMBOLS = bytes.maketrans(
    b"0123456789abcdef", bytes(protocol.SYMBOL_NIBBLE | nibble << 1 for nibble in range(16))
)
_END = bytes([protocol.SYMBOL_END])
_STATUS = struct.Struct(f"4B{protocol.STATUS_BYTES - 4}x")
_POLL_WIRE_BYTES = 10


def _unstuff(wire):
    body, at = bytearray(wire), 0
    while at < len(wire):
        body[at] = 0
        at += wire[at]
    return bytes(body[1:])


@functools.lru_cache(maxsize=256)
def _read_poll(wire):
    """Its token and the part of the mailbox that it asks for, or None if it is no poll."""
    body = _unstuff(wire)
    if body[1] >> 4 != Op.POLL:
        return None
    poll = protocol.unpack(protocol.POLL_FIELDS, int.from_bytes(body[2:4], "little"))
    start = poll["address"]
    return body[0], slice(start, start + poll["units"] * protocol.POLL_UNIT_BYTES)


class InstantPort(WallClock):
    """For chains and PCC. It writes to /dev/null, so that the system call is paid for."""

    name = "the instant port"

    def __init__(self, config):
        super().__init__()
        self.bytes_per_second = config.link.bytes_per_second
        self.bytes_written = 0
        self.written_at = 0.0  # `time.perf_counter` at the end of the last write
        self._mailbox = bytes(protocol.IDENTITY_ADDRESS) + config.gateware.identity()
        self._mailbox = self._mailbox.ljust(protocol.MAILBOX_BYTES, b"\0")
        self._expected = 0
        self._replies = b""

    def open(self):
        self._sink = os.open(os.devnull, os.O_WRONLY)

    def close(self):
        os.close(self._sink)

    def write(self, data):
        os.write(self._sink, data)
        self.written_at = time.perf_counter()
        self.bytes_written += len(data)
        # Only the last two packets matter: every write ends in a poll, or is an OPEN.
        if not (poll := _read_poll(data[-_POLL_WIRE_BYTES:-1])):
            return
        if before := data[:-_POLL_WIRE_BYTES].rstrip(b"\0"):
            # The number is a packet's first byte. COBS shows a zero there by a distance of 1.
            start = before.rfind(0) + 1
            number = 0 if before[start] == 1 else before[start + 1]
            self._expected = (number + 1) & 0xFF
        token, asked = poll
        body = _STATUS.pack(token, protocol.VERSION, self._expected, 1) + self._mailbox[asked]
        body += binascii.crc_hqx(body, 0xFFFF).to_bytes(2, "big")
        self._replies += binascii.hexlify(body).translate(_SYMBOLS) + _END

    def read(self, timeout_s):
        replies, self._replies = self._replies, b""
        return replies


def open_instant(config):
    return Rig(config, port=InstantPort(config))


def reporting_to(on_sent, port=None):
    """A function that opens a rig's boards, which call `on_sent` after each frame."""

    def open_boards(config, trace=None):
        boards = open_backend(config, port=port or InstantPort(config))
        boards.on_sent.append(on_sent)
        return boards

    return open_boards

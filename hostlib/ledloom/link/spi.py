"""A port on any full-duplex SPI host, and Linux's own `spidev`."""

import ctypes
import fcntl
import math
import struct
from abc import ABC, abstractmethod
from pathlib import Path

from periphery import SPI, SPIError

from ledloom_gateware import protocol

from ..base.errors import LinkError
from .packets import LONGEST_PACKET_BYTES, LONGEST_REPLY_SYMBOLS, SHORTEST_REPLY_SYMBOLS, ends_reply
from .port import WallClock, explain

# CIPO changes up to 25 ns after SCK falls, and an FTDI chip needs it 11 ns before SCK rises. Half
# a period must outlast both, and this is the fastest of MPSSE's clocks at which it does.
FASTEST_REPLY_HZ = 10e6
# The pace of the gateware's dispatcher: four cycles of its clock. It only sizes the first read.
_SECONDS_PER_BYTE = 4 / 39.75e6
_TURNAROUND_BYTES = 2  # a reply's first symbol has to cross into SCK's domain
_IDLE_BYTES = 64
_SPIDEV_LIMIT = Path("/sys/module/spidev/parameters/bufsiz")
_SPIDEV_DEFAULT_LIMIT = 4096
# SPI_IOC_MESSAGE(1), and the fields of its `spi_ioc_transfer` as far as `cs_change`.
_ONE_MESSAGE, _TRANSFER = 0x40206B00, struct.Struct("=QQIIHBB4x")


class SpiPort(ABC):
    """Sends at `hz`, and clocks each reply out at `reply_hz` before it sends anything more.

    The board can only answer while it is clocked, so listening sends zeros, which it ignores.
    """

    def __init__(self, *, hz: float) -> None:
        super().__init__()
        self.hz = hz
        self.reply_hz = min(hz, FASTEST_REPLY_HZ)
        self.bytes_per_second = hz / 8
        self._received = b""

    def write(self, data: bytes) -> None:
        self._exchange(data, self.hz)
        # Each transfer costs a round trip on USB, so the first is long enough for most replies.
        clocked = self._clocks_for_reply(data, 0)
        self._received += self._whole_reply(self._listen(clocked), clocked)

    def read(self, timeout_s: float) -> bytes:
        received, self._received = self._received, b""
        if timeout_s > 0 and not received:
            return self._listen(_IDLE_BYTES)
        return received

    def _clocks_for_reply(self, data: bytes, mailbox_bytes: int) -> int:
        """How many bytes to clock. The board first works through the last packet of `data`."""
        backlog = min(len(data), LONGEST_PACKET_BYTES)
        return self._bytes_to_clear(backlog) + SHORTEST_REPLY_SYMBOLS + 2 * mailbox_bytes

    def _whole_reply(self, heard: bytes, clocked: int) -> bytes:
        """Listen on until the reply ends. At worst, the board has its whole ring to clear."""
        patience = self._bytes_to_clear(protocol.RING_BYTES)
        while not ends_reply(heard) and clocked < patience + LONGEST_REPLY_SYMBOLS * bool(heard):
            heard += self._listen(clocked)
            clocked *= 2
        return heard

    def _bytes_to_clear(self, backlog: int) -> int:
        seconds = backlog * _SECONDS_PER_BYTE
        return math.ceil(seconds * self.reply_hz / 8) + _TURNAROUND_BYTES

    def _listen(self, count: int) -> bytes:
        return self._exchange(bytes(count), self.reply_hz).strip(b"\0")

    @abstractmethod
    def _exchange(self, data: bytes, hz: float) -> bytes:
        """Send `data` in mode 0, and give the bytes that came back meanwhile."""


class SpidevPort(SpiPort, WallClock):
    def __init__(self, path: str, *, hz: float) -> None:
        super().__init__(hz=hz)
        self.name = path
        self._spi: SPI
        self._limit = _SPIDEV_DEFAULT_LIMIT

    def open(self) -> None:
        try:
            # spidev lets anyone open it twice, and setting it up would disturb the first user.
            self._lock = Path(self.name).open("r+b", buffering=0)  # noqa: SIM115 - until `close`
        except OSError as error:
            raise explain(self.name, error.errno) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._spi = SPI(self.name, mode=0, max_speed=int(self.hz))
        except OSError as error:
            self._lock.close()
            raise explain(self.name, error.errno) from None
        if _SPIDEV_LIMIT.exists():
            # The kernel rounds a message's length up for DMA before it compares it with this.
            self._limit = 1 << (int(_SPIDEV_LIMIT.read_text()).bit_length() - 1)

    def close(self) -> None:
        self._spi.close()
        self._lock.close()

    def write_held(self, data: bytes, hz: float, *, release: bool) -> None:
        """Send `data` with select low throughout, and leave it low unless `release` is set.

        periphery lets select rise after each message, and a message holds only 4 KiB.
        """
        for start in range(0, max(len(data), 1), self._limit):
            piece = ctypes.create_string_buffer(chunk := data[start : start + self._limit])
            keeps_select = not release or start + self._limit < len(data)
            address = ctypes.addressof(piece) if chunk else 0
            transfer = _TRANSFER.pack(address, 0, len(chunk), int(hz), 0, 8, keeps_select)
            try:
                fcntl.ioctl(self._spi.fd, _ONE_MESSAGE, transfer)
            except OSError as error:
                raise LinkError(f"{self.name} failed: {error.strerror}") from None

    def _exchange(self, data: bytes, hz: float) -> bytes:
        try:
            self._spi.max_speed = int(hz)
            return b"".join(
                bytes(self._spi.transfer(data[start : start + self._limit]))
                for start in range(0, len(data), self._limit)
            )
        except SPIError as error:
            raise LinkError(f"{self.name} failed: {error.strerror}") from None

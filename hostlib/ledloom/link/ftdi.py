"""SPI through an FTDI chip's MPSSE, such as the iCEBreaker's own FT2232H."""

import contextlib
import errno
import math
import struct
from collections.abc import Iterator

from pyftdi.ftdi import Ftdi, FtdiError
from pyftdi.spi import SpiController
from pyftdi.usbtools import UsbTools, UsbToolsError

from ..base.errors import LinkError
from .port import WallClock, explain
from .spi import SpiPort

_FASTEST_HZ = 30e6
_LATENCY_MS = 1
_SELECT = 0x08
_LONGEST_COMMAND_BYTES = 1 << 16
# The chip stalls when its answers fill its buffer: 1 KiB in the FT232H, and 4 in the FT2232H.
_BUFFER_RESERVE_BYTES = 16


class FtdiPort(SpiPort, WallClock):
    """Select is ADBUS3. The other pins stay inputs, which leaves the flash and CRESET alone.

    The clocks for a reply follow their poll in the chip's queue of commands. The host fetches that
    reply only after its next write, so the chip has work to do during USB's round trip.
    """

    def __init__(self, url: str, *, hz: float) -> None:
        # MPSSE divides 30 MHz by a whole number, and pyftdi may round to a faster clock.
        super().__init__(hz=_FASTEST_HZ / math.ceil(_FASTEST_HZ / hz))
        self.name = url

    def open(self) -> None:
        # pyftdi remembers the devices that it has seen, and a replugged board is a new one.
        UsbTools.flush_cache()
        self._controller = SpiController(cs_count=1)
        try:
            self._controller.configure(self.name, frequency=self.hz, latency=_LATENCY_MS)
            self._controller.get_port(cs=0, freq=self.hz, mode=0)
        except (OSError, ValueError, UsbToolsError) as error:
            self.close()
            raise self._explained(error) from None
        self._ftdi = self._controller.ftdi
        self._limit = min(self._ftdi.fifo_sizes) - _BUFFER_RESERVE_BYTES
        self._drain_s = max(self._ftdi.fifo_sizes) / self.bytes_per_second
        self._clock_hz = self.hz
        self._unread = 0  # bytes that the chip has been told to answer
        self._due = 0.0  # when it will have done so
        self._is_in_step = True  # no transfer was cut short, so the chip holds only those bytes

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._controller.close()

    def write(self, data: bytes) -> None:
        self.write_ahead(data, 0)

    def write_ahead(self, data: bytes, mailbox_bytes: int) -> None:
        if not self._is_in_step:
            self.close()
            self.open()
        clocks = self._clocks_for_reply(data, mailbox_bytes)
        if self._unread + clocks > self._limit:
            self._finish_reply()
        earlier, self._unread = self._unread, clocks
        self._queue(
            self._transfer(Ftdi.WRITE_BYTES_NVE_MSB, data, self.hz)
            + self._transfer(Ftdi.RW_BYTES_PVE_NVE_MSB, bytes(clocks), self.reply_hz)
        )
        self._due = self.now + self._drain_s
        self._received += self._fetch(earlier).strip(b"\0")

    def read(self, timeout_s: float) -> bytes:
        if self.now >= self._due or (timeout_s > 0 and not self._received):
            self._finish_reply()
        return super().read(timeout_s)

    def _finish_reply(self) -> None:
        clocked, self._unread = self._unread, 0
        if clocked:
            self._received += self._whole_reply(self._fetch(clocked).strip(b"\0"), clocked)

    def _exchange(self, data: bytes, hz: float) -> bytes:
        received = b""
        for start in range(0, len(data), self._limit):
            piece = data[start : start + self._limit]
            self._queue(self._transfer(Ftdi.RW_BYTES_PVE_NVE_MSB, piece, hz))
            received += self._fetch(len(piece))
        return received

    def _transfer(self, command: int, data: bytes, hz: float) -> bytes:
        """The MPSSE commands for one transfer. pyftdi's own would wait for its answer."""
        commands = b""
        if hz != self._clock_hz:
            # Only clocks above 6 MHz change, and for those pyftdi has turned the prescaler off.
            commands = struct.pack("<BH", Ftdi.SET_TCK_DIVISOR, round(_FASTEST_HZ / hz) - 1)
            self._clock_hz = hz
        direction = self._controller.direction & 0xFF
        commands += bytes([Ftdi.SET_BITS_LOW, 0, direction])
        for start in range(0, len(data), _LONGEST_COMMAND_BYTES):
            piece = data[start : start + _LONGEST_COMMAND_BYTES]
            commands += struct.pack("<BH", command, len(piece) - 1) + piece
        return commands + bytes([Ftdi.SET_BITS_LOW, _SELECT, direction])

    def _queue(self, commands: bytes) -> None:
        with self._while_plugged():
            self._ftdi.write_data(commands + bytes([Ftdi.SEND_IMMEDIATE]))

    def _fetch(self, count: int) -> bytes:
        if not count:
            return b""
        # Until the chip has worked through its buffer, each millisecond brings an empty packet.
        attempts = math.ceil((self._drain_s + self.latency_s) * 1000 / _LATENCY_MS)
        with self._while_plugged():
            received = bytes(self._ftdi.read_data_bytes(count, attempts))
        self._is_in_step &= len(received) == count
        return received

    @contextlib.contextmanager
    def _while_plugged(self) -> Iterator[None]:
        was_in_step, self._is_in_step = self._is_in_step, False
        try:
            yield
        except (OSError, FtdiError):
            raise LinkError(f"{self.name} has gone; was the board unplugged?") from None
        self._is_in_step = was_in_step

    def _explained(self, error: Exception) -> LinkError:
        # pyftdi turns libusb's errors into text.
        for code, words in ((errno.EACCES, ("denied", "langid")), (errno.EBUSY, ("busy",))):
            if any(word in str(error).lower() for word in words):
                return explain(self.name, code)
        return LinkError(
            f"{self.name} cannot be opened: {error}; check that the board is plugged in and "
            "that libusb-1.0 is installed"
        )

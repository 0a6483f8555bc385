"""SPI through an FTDI chip's MPSSE, such as the iCEBreaker's own FT2232H."""

import contextlib
import errno
import math

from pyftdi.ftdi import FtdiError
from pyftdi.spi import SpiController
from pyftdi.usbtools import UsbTools, UsbToolsError

from ..errors import LinkError
from .access import explain
from .port import WallClock
from .spi import SpiPort

# pyftdi writes a whole exchange before it reads, so its answer must fit in the chip's buffer.
# The FT232H's is the smallest, at 1 KiB; the FT2232H has 4.
_BUFFER_RESERVE_BYTES = 16
_FASTEST_HZ = 30e6


class FtdiPort(SpiPort, WallClock):
    """Select is ADBUS3. The other pins stay inputs, which leaves the flash and CRESET alone."""

    def __init__(self, url: str, *, hz: float) -> None:
        # MPSSE divides 30 MHz by a whole number, and pyftdi may round to a faster clock.
        super().__init__(hz=_FASTEST_HZ / math.ceil(_FASTEST_HZ / hz))
        self.name = url

    def open(self) -> None:
        # pyftdi remembers the devices that it has seen, and a replugged board is a new one.
        UsbTools.flush_cache()
        self._controller = SpiController(cs_count=1)
        try:
            self._controller.configure(self.name, frequency=self.hz, latency=1)
            self._spi = self._controller.get_port(cs=0, freq=self.hz, mode=0)
        except (OSError, ValueError, UsbToolsError) as error:
            self.close()
            raise self._explained(error) from None
        self._limit = min(self._controller.ftdi.fifo_sizes) - _BUFFER_RESERVE_BYTES

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._controller.close()

    def _exchange(self, data: bytes) -> bytes:
        try:
            return b"".join(
                self._spi.exchange(data[start : start + self._limit], duplex=True)
                for start in range(0, len(data), self._limit)
            )
        except (OSError, FtdiError):
            raise LinkError(f"{self.name} has gone; was the board unplugged?") from None

    def _explained(self, error: Exception) -> LinkError:
        # pyftdi turns libusb's errors into text.
        for code, words in ((errno.EACCES, ("denied", "langid")), (errno.EBUSY, ("busy",))):
            if any(word in str(error).lower() for word in words):
                return explain(self.name, code)
        return LinkError(
            f"{self.name} cannot be opened: {error}; check that the board is plugged in and "
            "that libusb-1.0 is installed"
        )

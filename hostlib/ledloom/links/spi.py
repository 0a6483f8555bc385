"""A port on any full-duplex SPI host, and Linux's own `spidev`."""

import fcntl
from abc import ABC, abstractmethod
from pathlib import Path

from periphery import SPI, SPIError

from ..errors import LinkError
from .access import explain
from .port import WallClock

_IDLE_BYTES = 64
_SPIDEV_LIMIT = Path("/sys/module/spidev/parameters/bufsiz")
_SPIDEV_DEFAULT_LIMIT = 4096


class SpiPort(ABC):
    """The board can only answer while it is clocked, so reading sends zeros, which it ignores."""

    def __init__(self, *, hz: float) -> None:
        super().__init__()
        self.hz = hz
        self.bytes_per_second = hz / 8
        self._received = b""

    def write(self, data: bytes) -> None:
        self._received += self._exchange(data)

    def read(self, timeout_s: float) -> bytes:
        received, self._received = self._received, b""
        if timeout_s > 0 and not received.strip(b"\0"):
            return self._exchange(bytes(_IDLE_BYTES))
        return received

    @abstractmethod
    def _exchange(self, data: bytes) -> bytes:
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
            self._limit = int(_SPIDEV_LIMIT.read_text())

    def close(self) -> None:
        self._spi.close()
        self._lock.close()

    def _exchange(self, data: bytes) -> bytes:
        try:
            return b"".join(
                bytes(self._spi.transfer(data[start : start + self._limit]))
                for start in range(0, len(data), self._limit)
            )
        except SPIError as error:
            raise LinkError(f"{self.name} failed: {error.strerror}") from None

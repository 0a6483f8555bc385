"""A UART through pyserial."""

import contextlib
import errno
import os
import select
import termios
from collections.abc import Callable, Iterator

import serial

from ..base.errors import LinkError
from .port import WallClock, explain

_BITS_PER_BYTE = 10
_WRITE_TIME_OUT_S = 2
_READ_BYTES = 4096


class SerialPort(WallClock):
    """`locate` gives the port's path at each `open`, since a replugged board may get another."""

    def __init__(self, name: str, locate: Callable[[], str], *, baud: int) -> None:
        super().__init__()
        self.name = name
        self.bytes_per_second = baud / _BITS_PER_BYTE
        self._locate = locate
        self._baud = baud
        self._serial: serial.Serial

    def open(self) -> None:
        self.name = self._locate()
        self._serial = serial.Serial(
            baudrate=self._baud, timeout=0, write_timeout=_WRITE_TIME_OUT_S, exclusive=True
        )
        self._serial.port = self.name
        # On the UPduino, DTR is the flash's select.
        self._serial.dtr = False
        try:
            self._serial.open()
        except (OSError, termios.error) as error:
            code = error.args[0] if isinstance(error.args[0], int) else errno.ENOTTY
            raise explain(self.name, code) from None
        except ValueError:
            raise LinkError(
                f"{self.name} cannot run at {self._baud} baud; give the rig a lower `baud`, "
                "and run `ledloom flash`"
            ) from None
        # This takes FTDI's latency timer from 16 ms to 1. Not every driver has it.
        with contextlib.suppress(ValueError):
            self._serial.set_low_latency_mode(True)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._serial.close()

    def write(self, data: bytes) -> None:
        with self._still_there():
            self._serial.write(data)

    def write_some(self, data: bytes) -> int:
        # pyserial opens the port as non-blocking, but its own `write` spins while it is full.
        with self._still_there(), contextlib.suppress(BlockingIOError):
            return os.write(self._serial.fileno(), data)
        return 0

    def read(self, timeout_s: float) -> bytes:
        # pyserial sets the whole port up again whenever its own time-out is changed.
        with self._still_there():
            if not select.select([self._serial], [], [], timeout_s)[0]:
                return b""
            return self._serial.read(_READ_BYTES)

    @contextlib.contextmanager
    def _still_there(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException:
            raise LinkError(f"{self.name} takes no more data; replug the board") from None
        except OSError:
            raise LinkError(f"{self.name} has gone; was the board unplugged?") from None

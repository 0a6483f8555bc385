"""What the link needs of a byte stream to a board, and why one cannot be opened."""

import errno
import os
import time
from typing import Protocol, runtime_checkable

from ..base.errors import LinkError


class Port(Protocol):
    """`open`, `write` and `read` raise `LinkError`. A closed port can be opened again."""

    name: str
    bytes_per_second: float
    latency_s: float  # the longest that a reply should take, beyond its time on the wire

    def open(self) -> None: ...

    def close(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """All that has arrived, after waiting up to `timeout_s` for something to."""

    def sleep(self, seconds: float) -> None: ...

    @property
    def now(self) -> float:
        """Board time in seconds."""


@runtime_checkable
class Streaming(Protocol):
    """A port that has to fetch each reply, and can write on before it has done so."""

    def write_ahead(self, data: bytes, mailbox_bytes: int) -> None:
        """As `write`, for data that ends in a poll for so many bytes of the mailbox."""


class WallClock:
    """Board time for real hardware."""

    # FTDI's latency timer can hold a reply for 16 ms, and a busy host adds to that.
    latency_s = 0.05

    def __init__(self) -> None:
        self._start = time.monotonic()

    @property
    def now(self) -> float:
        return time.monotonic() - self._start

    def sleep(self, seconds: float) -> None:
        # Even a sleep of no time lasts for the kernel's timer slack of 50 µs.
        if seconds:
            time.sleep(seconds)


class PortBusy(LinkError):
    """Another process has the board."""


class PortForbidden(LinkError):
    """This user may not open the port."""


def explain(path: str, code: int | None) -> LinkError:
    match code:
        case errno.ENOENT | errno.ENODEV | errno.ENXIO:
            why = "does not exist; plug the board in, and see `ledloom list` for its port"
        case errno.EACCES | errno.EPERM:
            return PortForbidden(
                f"{path} is not permitted to this user; run `sudo ledloom install RIG`, "
                "or join the group that owns it and log in again"
            )
        case errno.EBUSY | errno.EAGAIN:
            return PortBusy(
                f"{path} is busy: another process has the board open, and two would mix their "
                f"frames; stop it first (`fuser {path}` names it, and it may be `ledloom serve`)"
            )
        case errno.ENOTTY | errno.EISDIR:
            why = "is not a serial or SPI port; correct the rig's `link`"
        case _:
            why = f"cannot be opened: {os.strerror(code or errno.EIO)}"
    return LinkError(f"{path} {why}")

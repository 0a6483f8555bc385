"""Many UARTs kept busy by one thread. A thread for each would double the cost of a frame."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol, runtime_checkable

from ..errors import LinkError
from ..links.port import Port
from ..links.session import Session

# Half of what Linux buffers for a serial port.
_REFILL_BYTES = 2048
_SHORTEST_PAUSE_S = 0.0005


@runtime_checkable
class Buffered(Port, Protocol):
    def write_some(self, data: bytes) -> int:
        """Write as many bytes as the kernel takes at once, and give their number."""


class SpooledPort:
    """A port that, while it `is_spooling`, keeps what the kernel has no room for."""

    def __init__(self, port: Buffered) -> None:
        self.name = port.name
        self.bytes_per_second, self.latency_s = port.bytes_per_second, port.latency_s
        self.is_spooling = False
        self.idle_at_s = 0.0  # when the wire should have carried all that was spooled
        self._port = port
        self._kept = b""

    @property
    def now(self) -> float:
        return self._port.now

    def open(self) -> None:
        self._kept = b""
        self._port.open()
        self.name = self._port.name

    def close(self) -> None:
        self._port.close()

    def sleep(self, seconds: float) -> None:
        self._port.sleep(seconds)

    def write(self, data: bytes) -> None:
        if self.is_spooling:
            start_s = max(self.idle_at_s, time.monotonic())
            self.idle_at_s = start_s + len(data) / self.bytes_per_second
        self._kept += data
        self._pass_on()

    def read(self, timeout_s: float) -> bytes:
        if self._kept:
            self._pass_on()
        return self._port.read(timeout_s)

    def _pass_on(self) -> None:
        data, self._kept = self._kept, b""
        if self.is_spooling:
            self._kept = data[self._port.write_some(data) :]
        else:
            self._port.write(data)


def drain_together(sessions: Sequence[Session]) -> None:
    """Write all that is queued on spooled ports, and await the replies.

    A session that fails, or whose board is late, is given up, and stays `in_flight`.
    """
    # The first boards may have answered by the time that the last is written to.
    for session in sessions:
        _advance(session)
    pauses_s = dict.fromkeys(sessions, 0.0)
    while pauses_s := {each: pause_s for each in pauses_s if (pause_s := _advance(each))}:
        time.sleep(min(pauses_s.values()))


def _advance(session: Session) -> float:
    """The time until it is worth another look, or 0 if it needs none."""
    port = session.port
    assert isinstance(port, SpooledPort)
    port.is_spooling = True
    try:
        with suppress(LinkError):
            session.flush(wait=False)
    finally:
        port.is_spooling = False
    left_s = port.idle_at_s - time.monotonic()
    if not (session.connected and session.in_flight and left_s > -port.latency_s):
        return 0
    if left_s < 0:
        return max(-left_s / 2, _SHORTEST_PAUSE_S)
    return min(left_s + _SHORTEST_PAUSE_S, _REFILL_BYTES / port.bytes_per_second)

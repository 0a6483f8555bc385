"""The network interfaces, as the mount's `netdev` triggers need to know them.

Netlink says when to look at the carriers. One read gives the packet counts of all interfaces, and
only those that have changed cost any more.
"""

import socket
import threading
from asyncio import AbstractEventLoop, TimerHandle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

CLASS = Path("/sys/class/net")
COUNTS = Path("/proc/self/net/dev")
_RTMGRP_LINK = 1
_BURST_S = 0.01
_RECEIVED_PACKETS, _SENT_PACKETS = 1, 9  # columns of COUNTS


class Watcher(Protocol):
    interface: str

    @property
    def period_s(self) -> float | None: ...

    def hear_carrier(self, has_carrier: bool) -> bool: ...

    def hear_packets(self, received: int, sent: int) -> bool: ...


def has_carrier(interface: str) -> bool:
    """An interface that is down, or that does not exist, has none."""
    try:
        return "/" not in interface and (CLASS / interface / "carrier").read_bytes() == b"1\n"
    except (OSError, UnicodeError):
        return False


class Interfaces:
    """`on_change` hears the name of each LED whose trigger has acted, with `mutex` held."""

    def __init__(
        self, loop: AbstractEventLoop, mutex: threading.Lock, on_change: Callable[[str], None]
    ) -> None:
        self._loop, self._mutex, self._on_change = loop, mutex, on_change
        self._watchers: dict[str, Watcher] = {}  # by their LEDs' names
        self._leds: set[str] = set()  # also those that are paused
        self._netlink: socket.socket | None = None
        self._review: TimerHandle | None = None
        self._poll: TimerHandle | None = None
        self._counting: dict[str, list[str]] = {}  # the LEDs that show each interface's packets
        self._period_s = 0.0
        self._rows: set[bytes] = set()

    def watch(self, led: str, watcher: Watcher | None) -> None:
        """Call it again whenever the trigger's files have been written."""
        if watcher:
            self._watchers[led] = watcher
        else:
            self.pause(led)
        if not (watcher or led in self._leds):
            return
        (self._leds.add if watcher else self._leds.remove)(led)
        if not self._netlink:
            kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
            self._netlink = socket.socket(socket.AF_NETLINK, kind, socket.NETLINK_ROUTE)
            self._netlink.bind((0, _RTMGRP_LINK))
            self._loop.add_reader(self._netlink, self._take_messages, self._netlink)
        self._review_soon()

    def pause(self, led: str) -> None:
        """Until the next `watch`. Any thread may call it, with the mutex held."""
        self._watchers.pop(led, None)

    def close(self) -> None:
        for timer in filter(None, (self._review, self._poll)):
            timer.cancel()
        if self._netlink:
            self._loop.remove_reader(self._netlink)
            self._netlink.close()

    def _take_messages(self, netlink: socket.socket) -> None:
        # What they say does not matter, and so neither does an overrun.
        with suppress(OSError):
            while netlink.recv(1):
                pass
        self._review_soon()

    def _review_soon(self) -> None:
        """One look serves a burst of changes, such as all ports coming up."""
        self._review = self._review or self._loop.call_later(_BURST_S, self._look_at_carriers)

    def _look_at_carriers(self) -> None:
        self._review = None
        self._counting, periods_s = {}, []
        with self._mutex:
            interfaces = {watcher.interface for watcher in self._watchers.values()}
        carriers = {interface: has_carrier(interface) for interface in interfaces}
        with self._mutex:
            for led, watcher in self._watchers.items():
                if watcher.hear_carrier(carriers[watcher.interface]):
                    self._on_change(led)
                if watcher.period_s:
                    self._counting.setdefault(watcher.interface, []).append(led)
                    periods_s.append(watcher.period_s)
        if self._poll:
            self._poll.cancel()
        self._rows = set()
        if periods_s:
            self._period_s = min(periods_s)
            self._count_packets()

    def _count_packets(self) -> None:
        self._poll = self._loop.call_later(self._period_s, self._count_packets)
        before, self._rows = self._rows, set(COUNTS.read_bytes().splitlines())
        with self._mutex:
            for row in self._rows - before:
                interface, _, text = row.decode(errors="replace").rpartition(":")
                counts = text.split()
                for led in self._counting.get(interface.strip(), ()):
                    if (watcher := self._watchers.get(led)) and watcher.hear_packets(
                        int(counts[_RECEIVED_PACKETS]), int(counts[_SENT_PACKETS])
                    ):
                        self._on_change(led)

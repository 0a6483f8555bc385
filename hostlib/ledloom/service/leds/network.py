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

from .triggers import Netdev, has_carrier

_COUNTS = Path("/proc/self/net/dev")
_RTMGRP_LINK = 1
_BURST_S = 0.01
_RECEIVED_PACKETS, _SENT_PACKETS = 1, 9  # columns of _COUNTS


class Interfaces:
    """`on_change` hears the name of each LED whose trigger has acted, with `mutex` held."""

    def __init__(
        self, loop: AbstractEventLoop, mutex: threading.Lock, on_change: Callable[[str], None]
    ) -> None:
        self._loop, self._mutex, self._on_change = loop, mutex, on_change
        self._triggers: dict[str, Netdev] = {}  # by their LEDs' names
        self._leds: set[str] = set()  # also those that are paused
        self._netlink: socket.socket | None = None
        self._review: TimerHandle | None = None
        self._poll: TimerHandle | None = None
        self._counting: dict[str, list[str]] = {}  # the LEDs that show each interface's packets
        self._period_s = 0.0
        self._rows: set[bytes] = set()

    def watch(self, led: str, trigger: Netdev | None) -> None:
        """Call it again whenever the trigger's files have been written."""
        if trigger:
            self._triggers[led] = trigger
        else:
            self.pause(led)
        if not (trigger or led in self._leds):
            return
        (self._leds.add if trigger else self._leds.remove)(led)
        if not self._netlink:
            kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
            self._netlink = socket.socket(socket.AF_NETLINK, kind, socket.NETLINK_ROUTE)
            self._netlink.bind((0, _RTMGRP_LINK))
            self._loop.add_reader(self._netlink, self._take_messages, self._netlink)
        self._review_soon()

    def pause(self, led: str) -> None:
        """Until the next `watch`. Any thread may call it, with the mutex held."""
        self._triggers.pop(led, None)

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
            interfaces = {trigger.interface for trigger in self._triggers.values()}
        carriers = {interface: has_carrier(interface) for interface in interfaces}
        with self._mutex:
            for led, trigger in self._triggers.items():
                if trigger.hear_carrier(carriers[trigger.interface]):
                    self._on_change(led)
                if trigger.period_s:
                    self._counting.setdefault(trigger.interface, []).append(led)
                    periods_s.append(trigger.period_s)
        if self._poll:
            self._poll.cancel()
        self._rows = set()
        if periods_s:
            self._period_s = min(periods_s)
            self._count_packets()

    def _count_packets(self) -> None:
        self._poll = self._loop.call_later(self._period_s, self._count_packets)
        before, self._rows = self._rows, set(_COUNTS.read_bytes().splitlines())
        with self._mutex:
            for row in self._rows - before:
                interface, _, text = row.decode(errors="replace").rpartition(":")
                counts = text.split()
                for led in self._counting.get(interface.strip(), ()):
                    if (trigger := self._triggers.get(led)) and trigger.hear_packets(
                        int(counts[_RECEIVED_PACKETS]), int(counts[_SENT_PACKETS])
                    ):
                        self._on_change(led)

"""What the three protocols' receivers share: who may send, and what is counted of each sender."""

import logging
import math
import socket
from abc import ABC, abstractmethod
from asyncio import AbstractEventLoop
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import ClassVar, Literal

from ...picture.curves import Samples
from ...rigfile.inputs import InputConfig
from .frames import Bursts, FrameBuffer, Mask, OnFrame
from .sources import Sender, Sources

MOST_SENDERS = 16
_NO_DIGITS = str.maketrans("", "", "0123456789")

Address = tuple[str, int]
Trouble = Literal["ignored", "cut short", "lost", "clashed"]

_log = logging.getLogger(__name__)

COUNTERS = ("packets", "frames", "malformed", "refused", "ignored")
# A query's source address can be forged, so answers must not be had in bulk.
ANSWERS_PER_SECOND = 10
WARNING_INTERVAL_S = 600
OVERRULED = "another sender has a higher priority, or began first"
LATE = "it came after a newer packet"

Replies = Sequence[tuple[bytes, Address]]


@dataclass(slots=True, eq=False)
class Tally:
    packets: int = 0
    troubles: Counter[Trouble] = field(default_factory=Counter)
    # Reasons that differ only in their numbers are one: its count, and its latest wording.
    _reasons: dict[tuple[Trouble, str], tuple[int, str]] = field(default_factory=dict)
    # For each stream, the last sequence number and the shortest step to it so far.
    _sequences: dict[int, tuple[int, int]] = field(default_factory=dict)
    _counts_from: int = 1
    heard: int = 0  # its turn among the senders

    def note(self, trouble: Trouble, reason: str, packets: int = 1) -> None:
        self.troubles[trouble] += packets
        key = trouble, reason.translate(_NO_DIGITS)
        self._reasons[key] = self._reasons.get(key, (0, ""))[0] + packets, reason

    def follow(self, stream: int, sequence: int, highest: int, *, may_skip: bool) -> None:
        """Count the gaps in a stream's numbers. They `may_skip` evenly, if streams share them."""
        if not sequence:
            self._counts_from = 0
        cycle = highest + 1 - self._counts_from
        last, usual = self._sequences.get(stream) or (sequence, cycle if may_skip else 1)
        # A longer step is one backwards.
        if (step := (sequence - last) % cycle) <= cycle // 2:
            self._sequences[stream] = sequence, step if 0 < step < usual else usual
            if step >= 2 * usual:
                self.note("lost", "its sequence numbers have gaps", step // usual - 1)

    def problems(self) -> list[str]:
        return [f"{n} {trouble}: {why}" for (trouble, _), (n, why) in self._reasons.items()]


class Tallies(dict[Address, Tally]):
    """Of the senders that were heard last."""

    def __init__(self) -> None:
        self._turns = count()

    def hear(self, sender: Address) -> Tally:
        if not (tally := self.get(sender)):
            if len(self) == MOST_SENDERS:
                # A script that opens a socket for each packet must not push out a steady sender.
                # Yet each steady sender starts with one packet too, so such senders get some room.
                lone = [address for address in self if self[address].packets == 1]
                spare = lone if len(lone) >= MOST_SENDERS // 2 else self
                del self[min(spare, key=lambda address: self[address].heard)]
            tally = self[sender] = Tally()
        tally.packets += 1
        tally.heard = next(self._turns)
        return tally


class Dropped(Exception):
    """A packet that has no effect. Unless that `is_usual`, the `reason` is logged, once."""

    def __init__(
        self,
        counter: Literal["malformed", "refused", "ignored"],
        reason: str,
        *,
        is_usual: bool = False,
    ) -> None:
        self.counter = counter
        self.reason = reason
        self.is_usual = is_usual


def unused(reason: str) -> Dropped:
    """For a packet that a healthy network has too."""
    return Dropped("ignored", reason, is_usual=True)


class Receiver(ABC):
    """One input of the rig."""

    title: ClassVar[str]
    # How long a silent sender keeps its place among the others.
    source_memory_s: ClassVar[float] = 2.5

    def __init__(
        self,
        config: InputConfig,
        loop: AbstractEventLoop,
        counts: Counter[str],
        on_frame: OnFrame,
        on_end: Callable[[], None],
    ) -> None:
        self.config = config
        self.port_mates: Sequence[Receiver] = ()  # all the inputs on its port, itself among them
        self._loop = loop
        self._now = loop.time
        self._counts = counts
        self._on_frame, self._on_end = on_frame, on_end
        self._frame = FrameBuffer(config, loop, self._pass_on, self._end)
        self._bursts = Bursts(self._frame, loop)
        self._senders = [(int(net.network_address), int(net.netmask)) for net in config.senders]
        self._answered_at = deque([-math.inf], maxlen=ANSWERS_PER_SECOND)
        self._warned_at: dict[str, float] = {}
        self.heard: dict[str, None] = {}  # the addresses of the live senders, oldest first
        self.tallies = Tallies()
        self._tally = Tally()  # of the packet that is being handled
        self.frames = 0
        self._forget()

    @property
    def is_live(self) -> bool:
        return self._frame.is_live

    @property
    def is_amid_frame(self) -> bool:
        return self._frame.has_begun

    def receive(self, packet: bytes, sender: Address) -> Replies:
        """Act on any datagram at all, or raise `Dropped`."""
        self._counts["packets"] += 1
        self._tally = tally = self.tallies.hear(sender)
        try:
            if self._senders:
                self._admit(sender[0])
            replies = self._handle(packet, sender)
            if sender[0] not in self.heard and self._frame.is_live:
                self.heard = dict.fromkeys([*self.heard, sender[0]][-MOST_SENDERS:])
            return replies
        except Dropped as drop:
            self._counts[drop.counter] += 1
            tally.note("ignored", drop.reason)
            raise

    def note_loss(self) -> None:
        """Datagrams were dropped before the next one."""
        self._bursts.flush()
        self._frame.note_loss()

    def keep_alive(self) -> None:
        """Time out as if a packet had just come."""
        self._frame.keep_alive()

    def deliver(self) -> None:
        """Called after each batch of datagrams."""
        self._frame.deliver()

    def open(self) -> None:
        """Called once the port is bound."""
        return

    def close(self) -> None:
        self._frame.clear()
        self._bursts.clear()
        self._forget()

    @abstractmethod
    def _handle(self, packet: bytes, sender: Address) -> Replies:
        """Raises `Dropped`, and nothing else, whatever the packet holds."""

    @abstractmethod
    def _forget(self) -> None:
        """Set up, or return to, the state in which no sender is known."""

    def _finish(self) -> None:
        """The sender says that its frame ends here."""
        self._bursts.flush()
        self._frame.finish()

    def _new_sources(self) -> Sources:
        return Sources(self.config.merge, self.source_memory_s, self._warn_of_clash)

    def _warn_of_clash(self, one: Sender, other: Sender) -> None:
        if self.config.merge == "newest":
            self._tally.note("clashed", f"it takes turns with {one}, which has the same priority")
            effect = (
                'they take turns, which flickers; stop one, or set `merge` to "first" or "highest"'
            )
        elif self.config.merge == "first":
            effect = "only the one that began first is shown"
        else:
            return
        self._warn("clash", f"two senders, {one} and {other}, have equal priority, so {effect}")

    def _warn(self, topic: str, text: str) -> None:
        if self._now() - self._warned_at.get(topic, -math.inf) >= WARNING_INTERVAL_S:
            self._warned_at[topic] = self._now()
            _log.warning("%s for %s: %s.", self.title, ", ".join(self.config.devices), text)

    def _pass_on(self, samples: Samples, released: Mask | None) -> None:
        self.frames += 1
        self._counts["frames"] += 1
        self._on_frame(samples, released)

    def _end(self) -> None:
        self._bursts.clear()
        self._forget()
        self.heard.clear()
        self._on_end()

    def _admit(self, host: str) -> None:
        address = int.from_bytes(socket.inet_aton(host))
        if not any(address & mask == network for network, mask in self._senders):
            raise Dropped("refused", "the address is not among the input's `senders`")

    def _ration_answers(self) -> None:
        if self._now() - self._answered_at[0] < 1:
            raise unused("it asks for an answer too often")
        self._answered_at.append(self._now())

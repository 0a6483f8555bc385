"""Delivers packets to a board once each and in order, over a port that may lose or garble bytes.

It is go-back-N. Every write ends in a poll, whose reply says which packet the board wants next.
If that one was written before the poll, it was lost, and the host writes on from there.
"""

import bisect
import functools
import itertools
import logging
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ledloom_gateware import protocol
from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import Op

from ..base.errors import LinkError
from ..base.verbosity import TRAFFIC
from .packets import (
    LONGEST_PACKET_BYTES,
    Reply,
    ReplyReader,
    Status,
    bare_wire,
    describe,
    packet,
    packets,
    to_wire,
)
from .port import Port, Streaming

_log = logging.getLogger(__name__)

# At 6 Mbaud this keeps 20 ms or more in flight, which outlasts FTDI's latency timer.
WINDOW_BYTES = 80 * LONGEST_PACKET_BYTES
_BATCH_BYTES = 32 * LONGEST_PACKET_BYTES
# Short packets run out of sequence numbers first.
_WINDOW_PACKETS = 240
_BATCH_PACKETS = _WINDOW_PACKETS // 2
# A fast port that stops for each reply gets longer batches, of this much time.
_BATCH_S = 0.005
_MOST_UNANSWERED_POLLS = 20
_MOST_FRUITLESS_RESENDS = 50
_LONGEST_BUSY_S = 10
# The first zero brings the board's UART back into step, and the second ends any broken packet.
_RESYNC = b"\0\0"
_LONGEST_REPLY_BYTES = 2 * (protocol.STATUS_BYTES + protocol.PAGE_BYTES)


class BoardReset(LinkError):
    """The board has lost its state. After `connect`, everything must be sent again."""


class LogReader(Protocol):
    def unread(self) -> tuple[int, int]:
        """The address and length of the log that every poll should fetch."""

    def take(self, address: int, reply: Reply) -> None: ...


class _Poll(NamedTuple):
    packets_before: int
    bytes_before: int
    address: int
    reads_log: bool
    answers: list[Reply] | None


class Session:
    """The link to one board. Packets are queued by `send`, and written by `flush`."""

    def __init__(self, port: Port, clock: Clock) -> None:
        self.port = port
        self.clock = clock
        self.connected = False
        self.log: LogReader | None = None
        self.status: Status
        self.resent_packets = 0
        self.patience_s = 0.0  # the least time for which a silent board is asked again
        self.active_at = -math.inf  # board time of the last write
        self._streaming = port if isinstance(port, Streaming) else None
        most = _BATCH_BYTES if self._streaming else WINDOW_BYTES
        self._batch_bytes = min(max(_BATCH_S * port.bytes_per_second, _BATCH_BYTES), most)
        self._reader = ReplyReader()
        self._token = 0
        self._polls: dict[int, _Poll] = {}
        self._queue: list[bytes] = []  # every packet that is not acknowledged yet
        self._marks = [0]  # a running count of bytes, before each of them and after the last
        self._first = 0  # the number of `_queue[0]`, which never wraps here
        self._written = 0
        self._bytes_written = self._bytes_answered = 0
        self._fruitless = 0
        self._in_step = self._opened = self._port_is_open = False

    @property
    def bad_replies(self) -> int:
        return self._reader.bad_replies

    @property
    def in_flight(self) -> bool:
        return bool(self._queue)

    def open(self) -> None:
        if not self._port_is_open:
            _log.debug("opening %s", self.port.name)
            self.port.open()
            self._port_is_open = True

    def connect(self) -> None:
        """Open the port if need be, and fall in with the board's sequence numbers."""
        with self.talking():
            self.open()
            self._queue, self._marks = [], [0]
            self._polls.clear()
            self._written = self._fruitless = 0
            self._in_step = self._opened = False
            self.connected = True
            for _ in range(_MOST_UNANSWERED_POLLS):
                self._write(bare_wire(0, Op.OPEN, protocol.NEW_HOST, 0))
                _log.log(TRAFFIC, "> OPEN")
                if self.exchange(chain=protocol.NEW_HOST).status.opened:
                    self._first, self._opened = self.status.expected, True
                    return
            raise self._too_noisy()

    def close(self) -> None:
        self.connected = False
        if self._port_is_open:
            self._port_is_open = False
            self.port.close()

    def talking(self) -> "_Talking":
        return _Talking(self)

    def send(self, op: Op, target: int, address: int = 0, data: bytes = b"") -> None:
        """Queue a command, in as many packets as `data` needs."""
        if data:
            self.send_blocks(op, target, [(address, data)])
            return
        number = self._first + len(self._queue)
        if _log.isEnabledFor(TRAFFIC):
            _log.log(TRAFFIC, "> %s", describe(packet(number, op, target, address)))
        self._enqueue([bare_wire(number & 0xFF, op, target, address)])

    def send_blocks(self, op: Op, target: int, blocks: list[tuple[int, bytes]]) -> None:
        made = packets(self._first + len(self._queue), op, target, blocks)
        if _log.isEnabledFor(TRAFFIC):
            for each in made:
                _log.log(TRAFFIC, "> %s", describe(each))
        # Each I2C job in flight lengthens the reply to every poll, so it counts as a full packet.
        self._enqueue(to_wire(made), as_full=op is Op.I2C)

    def idle_bytes(self, cycles: int) -> int:
        return math.ceil(cycles / self.clock.hz * self.port.bytes_per_second)

    def pause(self, cycles: int) -> None:
        """Keep the line idle after the last queued packet, so that the board's ring cannot fill."""
        self._queue[-1] += bytes(self.idle_bytes(cycles))

    def flush(self, *, wait: bool = True) -> None:
        """Write all that is queued. While the window is full, `wait` or else leave the rest."""
        if not self.connected:
            raise LinkError(f"the link to {self.port.name} is down; `show` reconnects")
        with self.talking():
            self._take(self.port.read(0))
            while (start := self._written) < len(self._queue):
                marks = self._marks
                stop = bisect.bisect(marks, marks[start] + self._batch_bytes) - 1
                stop = min(stop, start + _BATCH_PACKETS, len(self._queue))
                if stop > _WINDOW_PACKETS or marks[stop] - marks[0] > WINDOW_BYTES:
                    if not wait:
                        return
                    self._await_reply(self._poll)
                    continue
                self._written = stop
                self._poll(after=b"".join(self._queue[start:stop]))

    def drain(self) -> None:
        """Like `flush`, but return only once the board has it all."""
        self.flush()
        with self.talking():
            while self._queue:
                self._await_reply(self._poll)
                if self._written < len(self._queue):
                    self.flush()

    def nudge(self) -> None:
        """Poll without waiting. The next `flush` acts on the reply."""
        with self.talking():
            self._poll()

    def exchange(self, *, address: int = 0, length: int = 0, chain: int = 0) -> Reply:
        """A reply from after everything queued has been carried out."""
        # On a slow link the question is asked again before its answer comes. Any answer will do.
        answers: list[Reply] = []

        def ask() -> None:
            self._poll(address=address, length=length, chain=chain, answers=answers)

        with self.talking():
            while self._queue or not answers:
                answers.clear()
                self.flush()
                ask()
                while self._polls and not answers:
                    self._await_reply(ask)
        return answers[-1]

    def wait_until(self, is_over: Callable[[], bool]) -> None:
        """Poll until `is_over`, which may look at `status`."""
        start = self.port.now
        self.exchange()
        while not is_over():
            if (waited := self.port.now - start) > _LONGEST_BUSY_S:
                self.connected = False
                raise LinkError(f"the board on {self.port.name} stays busy; reset or replug it")
            self.port.sleep(min(waited / 16, 0.002))
            self.exchange()

    def _enqueue(self, wires: list[bytes], *, as_full: bool = False) -> None:
        sizes = [LONGEST_PACKET_BYTES] * len(wires) if as_full else map(len, wires)
        # If an interruption comes between these lines, the next call drops the spare marks.
        count = len(self._queue)
        self._marks[count:] = itertools.accumulate(sizes, initial=self._marks[count])
        self._queue += wires

    def _write(self, data: bytes, mailbox_bytes: int = 0) -> None:
        data = data if self._in_step else _RESYNC + data
        if self._streaming:
            self._streaming.write_ahead(data, mailbox_bytes)
        else:
            self.port.write(data)
        self._in_step = True
        self._bytes_written += len(data)
        self.active_at = self.port.now

    def _poll(
        self,
        *,
        after: bytes = b"",
        address: int = 0,
        length: int = 0,
        chain: int = 0,
        answers: list[Reply] | None = None,
    ) -> None:
        reads_log = self._opened and not length
        if reads_log and self.log:
            address, length = self.log.unread()
        self._token = (self._token + 1) & 0xFF
        self._polls.pop(self._token, None)
        self._polls[self._token] = _Poll(
            self._first + self._written,
            self._bytes_written + len(after),
            address,
            reads_log,
            answers,
        )
        if _log.isEnabledFor(TRAFFIC):
            _log.log(TRAFFIC, "> POLL %d for %d bytes at %d", self._token, length, address)
        poll = bare_wire(self._token, Op.POLL, chain, _poll_argument(address, length))
        self._write(after + poll, length + -length % protocol.POLL_UNIT_BYTES)

    def _await_reply(self, ask_again: Callable[[], None]) -> None:
        polls_left, end_s = _MOST_UNANSWERED_POLLS, self.port.now + self.patience_s
        while polls_left > 0 or self.port.now < end_s:
            polls_left -= 1
            if self._polls:
                on_wire = self._bytes_written - self._bytes_answered + 2 * _LONGEST_REPLY_BYTES
                deadline = self.port.now + on_wire / self.port.bytes_per_second
                deadline += self.port.latency_s
                while (left := deadline - self.port.now) > 0:
                    if self._take(self.port.read(left)):
                        return
            _log.debug("no reply from %s, so it is asked again", self.port.name)
            self._in_step = False
            self._bytes_answered = self._bytes_written
            ask_again()
        raise LinkError(
            f"the board on {self.port.name} does not answer; check that it has power, that this "
            "is its port and speed, and that `ledloom flash` has put this rig's gateware on it"
        )

    def _take(self, data: bytes) -> bool:
        if not data:
            return False
        answered, garbled = False, self.bad_replies
        for reply in self._reader.feed(data):
            if _log.isEnabledFor(TRAFFIC):
                _log.log(TRAFFIC, "< reply: %s %s", reply.status, reply.mailbox.hex())
            if poll := self._polls.get(reply.status.token):
                self._accept(poll, reply)
                answered = True
        if self.bad_replies != garbled:
            _log.debug("dropped %d garbled replies", self.bad_replies - garbled)
        return answered

    def _accept(self, poll: _Poll, reply: Reply) -> None:
        status = reply.status
        if status.version != protocol.VERSION:
            raise LinkError(
                f"the board on {self.port.name} speaks protocol {status.version}, and this ledloom "
                f"speaks {protocol.VERSION}; upgrade ledloom, or run `ledloom flash`"
            )
        # Polls are answered in order, so those before this one never will be.
        while status.token in self._polls:
            del self._polls[next(iter(self._polls))]
        self.status = status
        if poll.answers is not None:
            poll.answers.append(reply)
        self._bytes_answered = max(self._bytes_answered, poll.bytes_before)
        if not self._opened:
            return

        arrived = (status.expected - self._first) & 0xFF
        if not status.opened or arrived > len(self._queue):
            raise BoardReset(f"the board on {self.port.name} was reset")
        del self._queue[:arrived], self._marks[:arrived]
        self._first += arrived
        self._written = max(self._written - arrived, 0)
        if arrived:
            self._fruitless = 0
        if self._first < poll.packets_before:
            self._go_back()
        if poll.reads_log and self.log:
            self.log.take(poll.address, reply)

    def _go_back(self) -> None:
        self._fruitless += 1
        if self._fruitless > _MOST_FRUITLESS_RESENDS:
            raise self._too_noisy()
        _log.debug("resending %d packets, from number %d", self._written, self._first & 0xFF)
        self.resent_packets += self._written
        self._written = 0
        self._polls.clear()
        self._in_step = False

    def _too_noisy(self) -> LinkError:
        return LinkError(
            f"the link to {self.port.name} garbles every packet; use a shorter cable, "
            "or lower the rig's `baud` or `spi.clock`"
        )


class _Talking:
    """Whatever cuts this context short, Ctrl-C included, leaves the board's state unknown.

    Every frame enters it, and a class costs less than `contextmanager`.
    """

    def __init__(self, session: Session) -> None:
        self._session = session

    def __enter__(self) -> None:
        return

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        self._session.connected = False
        if isinstance(error, LinkError) and not isinstance(error, BoardReset):
            # The port may be gone, and can come back under its name only once it is let go.
            self._session.close()


@functools.lru_cache(maxsize=64)
def _poll_argument(address: int, length: int) -> int:
    units = -(-length // protocol.POLL_UNIT_BYTES)
    return protocol.pack(protocol.POLL_FIELDS, address=address, units=units)

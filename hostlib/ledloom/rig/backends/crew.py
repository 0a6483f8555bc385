"""How several boards work side by side, so that none holds up the others.

The `Crew` knows which boards answer, and has a thread for each. UARTs are spooled without those
threads, which halves the cost of a frame.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from operator import methodcaller
from typing import Protocol, runtime_checkable

from ...base.errors import Error, LinkError
from ...base.threads import Inbox, Worker
from ...link.port import Port, WallClock
from ...link.session import BoardReset, Session
from .board import Board

_log = logging.getLogger(__name__)

Task = Callable[[Board], object]

RETRY_S = 0.25
_LOOK_EVERY_S = 0.02
_CONNECT = methodcaller("connect")

# Half of what Linux buffers for a serial port.
_REFILL_BYTES = 2048
_SHORTEST_PAUSE_S = 0.0005


class Crew:
    """A board belongs to its thread while it is `busy`. `on_done` is told when it is handed back.

    Unless a call is `patient`, a board that falls silent is left busy.
    """

    def __init__(self, boards: Sequence[Board], on_done: Callable[[Board, bool], None]) -> None:
        """`on_done` is also told whether the board has just been connected."""
        self.boards, self._on_done = boards, on_done
        self.linked = [board for board in boards if not board.is_on_bus]
        self.errors: dict[Board, Error] = {}
        self.busy: dict[Board, tuple[object, float]] = {}  # its last reply, and when that was new
        self._simulated = [board.virtual for board in boards if board.virtual]
        self.wall = WallClock()
        is_one_clock = len(self.linked) == 1 or 0 < len(self._simulated) == len(self.linked)
        self.clock = self.linked[0].clock if is_one_clock else self.wall
        self._retry_at_s = -math.inf
        self._workers: dict[Board, Worker[Task]] = {}
        self._done: deque[tuple[Board, Task, BaseException | None]] = deque()
        self._running: set[Board] = set()
        self._awaited: Collection[Board] = ()
        self._finished: Inbox[None] = Inbox(most=1)

    def ready(self) -> list[Board]:
        errors, busy = self.errors, self.busy
        return [b for b in self.boards if b not in errors and b not in busy and b.is_connected]

    def pause_s(self) -> float:
        """The time until a board needs another look."""
        if self.busy.keys() - self.errors.keys():
            return _LOOK_EVERY_S
        ready = self.ready()
        return min(board.pause_s if board in ready else RETRY_S for board in self.boards)

    def connect(self, boards: Collection[Board]) -> None:
        for board in boards:
            (self.do if board.is_on_bus or len(self.boards) == 1 else self.start)(board, _CONNECT)

    def look_for_absent(self, *, patient: bool) -> None:
        """It looks in the background and only from time to time, unless every board is absent."""
        self.finish([b for b in self.busy if patient and b not in self.errors], patient=True)
        ready = self.ready()
        if is_due := not ready or self.wall.now >= self._retry_at_s:
            self._retry_at_s = self.wall.now + RETRY_S
        gone = [board for board in self.boards if board not in ready and board not in self.busy]
        # These answer at once, if at all.
        quick = [b for b in gone if b.virtual or isinstance(self.errors.get(b), BoardReset | None)]
        self.connect(gone if is_due else quick)
        self.finish(quick if ready else self.boards, patient=patient or not ready)

    def run(
        self, boards: Sequence[Board], task: Task, *, patient: bool, quick: Collection[Board] = ()
    ) -> None:
        """A lone link needs no thread, and neither does a board on which the task is `quick`."""
        for board in boards if len(self.linked) > 1 else ():
            if not (board.is_on_bus or board in quick):
                self.start(board, task)
        for board in boards:
            if board not in self.busy:
                self.do(board, task)
        self.finish(boards, patient=patient)

    def do(self, board: Board, task: Task) -> None:
        try:
            task(board)
        except Error as error:
            self._hear(board, task, error)
        else:
            self._hear(board, task, None)

    def start(self, board: Board, task: Task) -> None:
        if board not in self._workers:
            self._workers[board] = worker = Worker[Task]()
            worker.start_for_each(f"link of {board.config.path}", partial(self._work, board))
        self.busy[board] = board.last_reply, time.monotonic()
        self._running.add(board)
        self._workers[board].put(task)

    def finish(self, boards: Collection[Board] = (), *, patient: bool = False) -> None:
        if self.busy:
            self._wait(boards, patient=patient)
            # With no other board to serve, there is no hurry to call one absent.
            if self._running.issuperset(hopeful := set(self.linked) - self.errors.keys()):
                self._wait(hopeful, patient=True)
            while self._done:
                del self.busy[(outcome := self._done.popleft())[0]]
                self._hear(*outcome)
        # Each virtual board has its own time, which must pass while the others work too.
        if len(self._simulated) > 1:
            time_s = max(virtual.now for virtual in self._simulated)
            for board in self.linked:
                if board.virtual and board not in self.busy:
                    board.virtual.run(time_s - board.virtual.now)

    def stop(self) -> None:
        for worker in self._workers.values():
            worker.stop()
        self._wait(self.boards, patient=True)

    def _hear(self, board: Board, task: Task, error: BaseException | None) -> None:
        if isinstance(error, Error):
            _log.debug("%s: %s", board.config.path, error)
            self.errors[board], board.fixed_gateware = error, None
        elif error:
            raise error
        elif task is _CONNECT:
            self.errors.pop(board, None)
        self._on_done(board, task is _CONNECT and not error)

    def _wait(self, boards: Collection[Board], *, patient: bool) -> None:
        while awaited := [b for b in boards if b in self._running and (patient or self._talks(b))]:
            self._awaited = awaited
            if not self._running.isdisjoint(awaited):
                self._finished.take(_LOOK_EVERY_S)

    def _talks(self, board: Board) -> bool:
        if (reply := board.last_reply) is not self.busy[board][0]:
            self.busy[board] = reply, time.monotonic()
        return time.monotonic() - self.busy[board][1] <= board.longest_silence_s

    def _work(self, board: Board, task: Task) -> None:
        error = None
        try:
            task(board)
        except BaseException as raised:
            error = raised
        self._done.append((board, task, error))
        self._running.discard(board)
        # Waking a thread costs as much as a small frame, so only the last one does it.
        if self._running.isdisjoint(self._awaited):
            self._finished.put(None)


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

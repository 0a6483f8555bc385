"""A thread for each board's link, so that the links are written in parallel."""

import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from queue import SimpleQueue

from ..errors import Error
from ..mailbox import Mailbox
from .board import Board

Job = Callable[[], object]

LOOK_EVERY_S = 0.02


class Crew:
    """A board belongs to its thread from `start` until `results` has given its job's outcome."""

    def __init__(self) -> None:
        # For each such board: its last reply, and when that was new.
        self.busy: dict[Board, tuple[object, float]] = {}
        self._queues: dict[Board, SimpleQueue[Job | None]] = {}
        self._done: deque[tuple[Board, BaseException | None]] = deque()
        self._running: set[Board] = set()
        self._awaited: Collection[Board] = ()
        self._finished: Mailbox[None] = Mailbox()

    def start(self, board: Board, job: Job) -> None:
        if board not in self._queues:
            self._queues[board], name = SimpleQueue(), f"link of {board.config.path}"
            threading.Thread(target=self._work, args=[board], name=name, daemon=True).start()
        self.busy[board] = board.last_reply, time.monotonic()
        self._running.add(board)
        self._queues[board].put(job)

    def wait(self, boards: Collection[Board], *, patient: bool) -> None:
        """Until their jobs are done. Unless `patient`, a board that falls silent is left busy."""
        while awaited := [b for b in boards if b in self._running and (patient or self._talks(b))]:
            self._awaited = awaited
            if not self._running.isdisjoint(awaited):
                self._finished.take(LOOK_EVERY_S)

    def results(self) -> Iterator[tuple[Board, Error | None]]:
        """Each board whose job has ended, with the error that ended it."""
        while self._done:
            board, error = self._done.popleft()
            del self.busy[board]
            if not isinstance(error, Error | None):
                raise error
            yield board, error

    def is_running(self, board: Board) -> bool:
        return board in self._running

    def stop(self) -> None:
        for queue in self._queues.values():
            queue.put(None)

    def _talks(self, board: Board) -> bool:
        if (reply := board.last_reply) is not self.busy[board][0]:
            self.busy[board] = reply, time.monotonic()
        return time.monotonic() - self.busy[board][1] <= board.longest_silence_s

    def _work(self, board: Board) -> None:
        while job := self._queues[board].get():
            error = None
            try:
                job()
            except BaseException as raised:
                error = raised
            self._done.append((board, error))
            self._running.discard(board)
            # Waking a thread costs as much as a small frame, so only the last worker does it.
            if self._running.isdisjoint(self._awaited):
                self._finished.wake()

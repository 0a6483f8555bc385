"""The host's one kind of thread: it owns something, and other threads reach it only by messages."""

import math
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

T = TypeVar("T")


class Stopped(BaseException):
    """Unwinds a worker's thread, past any handler of errors."""


class Inbox(Generic[T]):
    """A queue from any threads to one. Putting never blocks, and drops the oldest beyond `most`.

    `merge` is given the last message and a new one, and may return one that stands for both.
    """

    def __init__(
        self, *, most: int | None = None, merge: Callable[[T, T], T | None] | None = None
    ) -> None:
        self._messages: deque[T] = deque(maxlen=most)
        self._merge = merge
        self._is_stopped = False
        self._mutex = threading.Lock()
        # Held while there is nothing new. Every frame wakes a thread, and a `Condition` costs more.
        self._quiet = threading.Lock()
        self._quiet.acquire()

    def put(self, message: T) -> None:
        with self._mutex:
            messages = self._messages
            if self._merge and messages and (both := self._merge(messages[-1], message)):
                messages[-1] = both
            else:
                messages.append(message)
            self._wake()

    def stop(self) -> None:
        """Make `take` raise `Stopped`, once it has given every message."""
        with self._mutex:
            self._is_stopped = True
            self._wake()

    def take(self, timeout_s: float = math.inf) -> list[T]:
        """All the messages, after waiting up to `timeout_s` for one."""
        if not self._is_stopped:
            self._quiet.acquire(True, -1 if timeout_s == math.inf else max(timeout_s, 0))
        with self._mutex:
            if not (messages := [*self._messages]) and self._is_stopped:
                raise Stopped
            self._messages.clear()
        return messages

    def _wake(self) -> None:
        if self._quiet.locked():
            self._quiet.release()


class Worker(Inbox[T]):
    """An inbox with a thread to `take` from it.

    Unlike an executor's, the thread never keeps the program from ending, as one that waits for a
    silent board or a dead disk would.
    """

    def start(self, name: str, work: Callable[[], object]) -> None:
        def run() -> None:
            with suppress(Stopped):
                work()

        self._thread = threading.Thread(target=run, name=name, daemon=True)
        self._thread.start()

    def start_for_each(self, name: str, handle: Callable[[T], object]) -> None:
        def work() -> None:
            while True:
                for message in self.take():
                    handle(message)

        self.start(name, work)

    def close(self, timeout_s: float | None = None) -> bool:
        """Stop, and wait up to `timeout_s` for the thread. Gives whether it has ended."""
        self.stop()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

"""A queue from any threads to one."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Mailbox(Generic[T]):
    """Putting never blocks. Beyond `most` items, the oldest are dropped.

    `merge` is given the last item and a new one, and may return one that stands for both.
    """

    def __init__(
        self, *, most: int | None = None, merge: Callable[[T, T], T | None] | None = None
    ) -> None:
        self._items: deque[T] = deque(maxlen=most)
        self._merge = merge
        self._mutex = threading.Lock()
        # Held while there is nothing new. Every frame wakes a thread, and a `Condition` costs more.
        self._quiet = threading.Lock()
        self._quiet.acquire()

    def put(self, item: T) -> None:
        with self._mutex:
            if self._merge and self._items and (both := self._merge(self._items[-1], item)):
                self._items[-1] = both
            else:
                self._items.append(item)
            self._wake()

    def wake(self) -> None:
        """Make `take` return, even with nothing."""
        with self._mutex:
            self._wake()

    def take(self, timeout_s: float = math.inf) -> list[T]:
        """All the items, after waiting up to `timeout_s` for one."""
        self._quiet.acquire(True, -1 if timeout_s == math.inf else max(timeout_s, 0))
        with self._mutex:
            items = [*self._items]
            self._items.clear()
        return items

    def _wake(self) -> None:
        if self._quiet.locked():
            self._quiet.release()

"""A timer that is cheap to put off, since every packet does so."""

from asyncio import AbstractEventLoop, TimerHandle
from collections.abc import Callable


class Alarm:
    def __init__(self, loop: AbstractEventLoop, callback: Callable[[], None]) -> None:
        self._loop = loop
        self._callback = callback
        self._due: float | None = None
        self._timer: TimerHandle | None = None

    def set(self, delay_s: float | None) -> None:
        """Ring in `delay_s` and not before, or with None not at all."""
        self._due = None if delay_s is None else self._loop.time() + delay_s
        if self._due is None or (self._timer and self._timer.when() <= self._due):
            return
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(self._due, self._check, self._due)

    def _check(self, planned: float) -> None:
        self._timer = None
        if self._due is None:
            return
        if self._due > planned:
            self._timer = self._loop.call_at(self._due, self._check, self._due)
        else:
            self._due = None
            self._callback()

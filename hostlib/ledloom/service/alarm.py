"""A timer that is cheap to put off, since every packet does so."""

import math
from asyncio import AbstractEventLoop, TimerHandle
from collections.abc import Callable


class Alarm:
    def __init__(self, loop: AbstractEventLoop, callback: Callable[[], None]) -> None:
        self._loop = loop
        self._callback = callback
        self._due: float | None = None
        self._timer: TimerHandle | None = None
        self._timer_due = math.inf

    def set(self, delay_s: float | None) -> None:
        """Ring in `delay_s` and not before, or with None not at all."""
        self._due = None if delay_s is None else self._loop.time() + delay_s
        if self._due is not None and self._due < self._timer_due:
            self._start_timer(self._due)

    def _start_timer(self, due: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._timer_due = self._loop.call_at(due, self._check), due

    def _check(self) -> None:
        planned, self._timer, self._timer_due = self._timer_due, None, math.inf
        if self._due is None:
            return
        if self._due > planned:
            self._start_timer(self._due)
        else:
            self._due = None
            self._callback()

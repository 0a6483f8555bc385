"""The one loop that keeps frames on time: for programs, fades, `ledloom play` and the playlist."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from typing import Protocol, TypeVar

from ..base.errors import LinkError

# After a source has stalled for this long, its frames carry on from there, and do not catch up.
_STALL_S = 1.0
# A decoder that never catches up must still show something.
_LONGEST_SKIP_S = 0.1

T = TypeVar("T")


class Clock(Protocol):
    """`now` and `wait` are as on a `Rig`."""

    @property
    def now(self) -> float: ...

    def wait(self, seconds: float) -> None: ...


class Pacer:
    """One that `sends_early` gives each frame early by as long as the last one took to appear."""

    def __init__(self, clock: Clock, *, sends_early: bool = False) -> None:
        self._clock, self._sends_early = clock, sends_early
        self.dropped = 0

    def on_time(self, frames: Iterable[tuple[T, float | None]]) -> Iterator[T]:
        """Takes each frame with its duration, and gives it when it should be shown.

        Times count from the first frame, so no delay adds up. A frame that would appear only after
        its end is dropped, unless it is the last. One with no duration gives way to the next.
        """
        clock, lead_s, skipped = self._clock, 0.0, list[T]()
        due_s: float | None = None
        shown_s = asked_s = clock.now
        for frame, duration_s in frames:
            now_s = clock.now
            if due_s is not None and now_s - asked_s > _STALL_S:
                due_s = max(due_s, now_s)
            is_late = due_s is not None and duration_s and now_s + lead_s > due_s + duration_s
            if skipped := [frame] if is_late and now_s - shown_s < _LONGEST_SKIP_S else []:
                self.dropped += 1
            else:
                if due_s is not None:
                    self._wait_until(due_s - lead_s)
                given_s = clock.now
                yield frame
                if duration_s:
                    # Frames that queued up in the link would all be late.
                    self._wait_until(0)
                    lead_s = clock.now - given_s if self._sends_early else 0
                    due_s = given_s + lead_s if due_s is None else due_s
                shown_s = clock.now
            if due_s is not None and duration_s:
                due_s += duration_s
            asked_s = clock.now
        self.dropped -= len(skipped)
        yield from skipped
        if due_s is not None:
            self._wait_until(0)
            self._wait_until(due_s)

    def _wait_until(self, time_s: float) -> None:
        self._clock.wait(max(time_s - self._clock.now, 0))


def beats(fps: float, seconds: float | None) -> Iterator[tuple[float, float]]:
    """Each frame's time from the first, and its duration."""
    # Rounded first, since 0.28 × 25 is a little more than 7.
    frames = itertools.count() if seconds is None else range(math.ceil(round(seconds * fps, 6)))
    return ((n / fps, min(1 / fps, (seconds or math.inf) - n / fps)) for n in frames)


class FrameClock(Pacer):
    """Gives each frame's time, in seconds from the first, when that frame is due.

    Frame *n* is due *n* / `fps` after the first, in board time, so no delay adds up. A frame whose
    successor is already due is dropped.

    Parameters:
        fps: frames a second.
        seconds: how long to run, or None for ever.

    Members:
        dropped: how many frames have been left out so far.

    Raises:
        ValueError: if `fps` or `seconds` is not a positive number.
    """

    def __init__(self, rig: Clock, fps: float, *, seconds: float | None = None) -> None:
        for name, value in (("fps", fps), ("seconds", 1 if seconds is None else seconds)):
            if not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        super().__init__(rig)
        self._fps, self._seconds = fps, seconds

    def __iter__(self) -> Iterator[float]:
        return self.on_time(beats(self._fps, self._seconds))

    def _wait_until(self, time_s: float) -> None:
        try:
            super()._wait_until(time_s)
        except LinkError:
            # The next `show` reports it, where the program can catch it and stay in its loop.
            time.sleep(max(time_s - self._clock.now, 0))

"""A steady beat for programs that draw their own frames."""

import math
import time
from collections.abc import Iterator

from ..base.errors import LinkError
from .rig import Rig


class FrameClock:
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

    def __init__(self, rig: Rig, fps: float, *, seconds: float | None = None) -> None:
        for name, value in (("fps", fps), ("seconds", 1 if seconds is None else seconds)):
            if not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        self._rig, self._fps = rig, fps
        # Rounded first, since 0.28 × 25 is a little more than 7.
        self._frames = math.inf if seconds is None else math.ceil(round(seconds * fps, 6))
        self.dropped = 0

    def __iter__(self) -> Iterator[float]:
        rig, frame = self._rig, 0
        start_s = rig.now
        while frame < self._frames:
            yield frame / self._fps
            # Frames that queued up in the link would all be late.
            self._wait_until(0)
            due = int(min(max(frame + 1, (rig.now - start_s) * self._fps), self._frames))
            self.dropped += due - frame - 1
            frame = due
            self._wait_until(start_s + frame / self._fps)

    def _wait_until(self, time_s: float) -> None:
        try:
            self._rig.wait(max(time_s - self._rig.now, 0))
        except LinkError:
            # The next `show` reports it, where the program can catch it and stay in its loop.
            time.sleep(max(time_s - self._rig.now, 0))

"""Show scenes on time."""

import logging
from collections.abc import Iterable
from typing import Protocol

from ..rig import Rig
from .scenes import Scene

# After a source has stalled for this long, play carries on from there, and does not catch up.
_STALL_S = 1.0
# A decoder that never catches up must still show something.
_LONGEST_SKIP_S = 0.1

_log = logging.getLogger(__name__)


class Stage(Protocol):
    """Where scenes are shown. `now` and `wait` are as on a `Rig`."""

    dropped: int

    @property
    def now(self) -> float: ...

    def wait(self, seconds: float) -> None: ...

    def show(self, scene: Scene) -> float:
        """Gives the time at which it was sent."""


class _RigStage:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.dropped = 0

    @property
    def now(self) -> float:
        return self._rig.now

    def wait(self, seconds: float) -> None:
        self._rig.wait(seconds)

    def show(self, scene: Scene) -> float:
        for name, levels in scene.levels.items():
            self._rig[name].set_drawn(levels)
        sent_s = self.now
        self._rig.show()
        return sent_s


def play(rig: Rig, scenes: Iterable[Scene]) -> None:
    stage = _RigStage(rig)
    try:
        show_on_time(stage, scenes)
    finally:
        if dropped := stage.dropped:
            _log.warning("Dropped %d frame(s), since the link or the host was too slow.", dropped)


def show_on_time(stage: Stage, scenes: Iterable[Scene]) -> None:
    """Show each scene for its duration; one without gives way to the next at once.

    A scene is sent early by as long as the last one took to appear, and times count from the first,
    so neither the link's delay nor its jitter adds up. A scene that would appear only after its
    end is dropped, but never the last.
    """
    due_s: float | None = None
    delay_s, free_s, pending = 0.0, stage.now, None
    shown_s = free_s
    for scene in scenes:
        duration_s = scene.duration_s or 0
        if due_s is not None and stage.now - free_s > _STALL_S:
            due_s = max(due_s, stage.now)
        is_late = due_s is not None and duration_s and stage.now + delay_s > due_s + duration_s
        if pending := scene if is_late and stage.now - shown_s < _LONGEST_SKIP_S else None:
            stage.dropped += 1
        else:
            if due_s is not None:
                _wait_until(stage, due_s - delay_s)
            sent_s = stage.show(scene)
            if duration_s:
                stage.wait(0)
                delay_s = stage.now - sent_s
            shown_s = stage.now
        if duration_s:
            due_s = (stage.now if due_s is None else due_s) + duration_s
        free_s = stage.now
    if pending:
        stage.dropped -= 1
        stage.show(pending)
    stage.wait(0)
    if due_s is not None:
        _wait_until(stage, due_s)


def _wait_until(stage: Stage, time_s: float) -> None:
    stage.wait(max(0.0, time_s - stage.now))

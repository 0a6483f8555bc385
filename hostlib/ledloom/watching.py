"""Whatever watches a rig's frames does so from a thread of its own, beside their way."""

import logging
import threading
from collections.abc import Callable

from .frame import Frame
from .mailbox import Mailbox

Watcher = Callable[[Frame], None]

_log = logging.getLogger(__name__)


class WatcherThread:
    """A watcher that is more than `backlog` frames behind misses the oldest, but never the last."""

    def __init__(self, watcher: Watcher, backlog: int) -> None:
        self._watcher = watcher
        self._frames: Mailbox[Frame] = Mailbox(most=backlog)
        self._closing = self._has_failed = False
        self._thread = threading.Thread(target=self._run, name="watcher", daemon=True)
        self._thread.start()

    def post(self, frame: Frame) -> None:
        self._frames.put(frame)

    def close(self) -> None:
        self._closing = True
        self._frames.wake()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing:
            self._hand_over(self._frames.take())
        self._hand_over(self._frames.take(0))

    def _hand_over(self, frames: list[Frame]) -> None:
        for frame in frames:
            try:
                self._watcher(frame.sealed())
            except Exception:
                if not self._has_failed:
                    _log.exception("A watcher of the frames has failed. The LEDs carry on.")
                self._has_failed = True

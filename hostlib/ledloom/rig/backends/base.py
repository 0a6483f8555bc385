"""What a rig asks of whatever takes its frames."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import MappingProxyType
from typing import Any

from ...base.mailbox import Mailbox
from ...chips.device import Device
from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from .board import Board

_log = logging.getLogger(__name__)

Watcher = Callable[[Frame], None]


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


class Backend(ABC):
    """`now`, `dimmer`, `absent`, `view_url`, `wait`, `poll` and `close` are as on a `Rig`."""

    dimmer: float
    view_url: str | None = None
    boards: Sequence[Board] = ()  # that this process drives

    def __init__(self, config: RigConfig) -> None:
        self.config = config
        self.absent: Mapping[Path, str] = MappingProxyType({})  # it is replaced, and never changed
        # Each gets every frame that is sent, as it was dimmed. None may block or raise.
        self.on_sent: list[Callable[[Frame], None]] = []
        self.last_sent: Frame | None = None
        self.on_close = ExitStack()

    @property
    @abstractmethod
    def now(self) -> float: ...

    @abstractmethod
    def send(self, frame: Frame) -> None: ...

    @abstractmethod
    def wait(self, seconds: float) -> None: ...

    @abstractmethod
    def poll(self) -> float: ...

    @abstractmethod
    def operate(self, device: str, operation: str) -> Any:
        """Run one of the `operations` of a device's driver, and give its result."""

    @abstractmethod
    def _finish(self) -> None:
        """See the last frame through, and let the boards go."""

    def close(self) -> None:
        with self.on_close:
            self._finish()

    def watch(self, watcher: Watcher, *, backlog: int = 1) -> None:
        """Give `watcher` each frame from now on, as the limits and the dimmer have left it."""
        thread = WatcherThread(watcher, backlog)
        self.on_sent.append(thread.post)
        self.on_close.callback(thread.close)

    def adopt(self, devices: Mapping[str, Device[Any]]) -> None:
        """Meet the rig's devices, before anything is staged on them."""
        return

    def _tell(self, sent: Frame) -> None:
        self.last_sent = sent
        if self.absent:
            sent = sent._replace(outcome=sent.outcome._replace(absent=self.absent))
        for tell in self.on_sent:
            tell(sent)

    def _note_absent(self, absent: Mapping[Path, str]) -> None:
        if absent != self.absent:
            self.absent = MappingProxyType(absent)
            self._tell(self.last_sent or self.config.dark_frame())

"""What a rig asks of whatever takes its frames."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import MappingProxyType
from typing import Any

from ...base.threads import Worker
from ...chips.device import Device
from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from .board import Board

_log = logging.getLogger(__name__)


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
        self._last_sent: Frame | None = None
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

    def watch(self, watcher: Callable[[Frame], None], *, backlog: int = 1) -> None:
        """Give `watcher` each frame from now on, as the limits and the dimmer have left it.

        It has a thread of its own. If that is more than `backlog` frames behind, it misses the
        oldest, but never the last.
        """
        has_failed = False

        def hand_over(frame: Frame) -> None:
            nonlocal has_failed
            try:
                watcher(frame.sealed())
            except Exception:
                if not has_failed:
                    _log.exception("A watcher of the frames has failed. The LEDs carry on.")
                has_failed = True

        worker: Worker[Frame] = Worker(most=backlog)
        worker.start_for_each("watcher", hand_over)
        self.on_sent.append(worker.put)
        self.on_close.callback(worker.close)

    def adopt(self, devices: Mapping[str, Device[Any]]) -> None:
        """Meet the rig's devices, before anything is staged on them."""
        return

    def _tell(self, sent: Frame) -> None:
        self._last_sent = sent
        if self.absent:
            sent = sent._replace(outcome=sent.outcome._replace(absent=self.absent))
        for tell in self.on_sent:
            tell(sent)

    def _note_absent(self, absent: Mapping[Path, str]) -> None:
        if absent != self.absent:
            self.absent = MappingProxyType(absent)
            self._tell(self._last_sent or self.config.dark_frame())

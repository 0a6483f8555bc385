"""What a rig asks of whatever takes its frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

from ...chips.device import Device
from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from .board import Board


class Backend(ABC):
    """`now`, `dimmer`, `absent`, `wait`, `poll` and `close` are as on a `Rig`."""

    dimmer: float
    boards: Sequence[Board] = ()  # that this process drives

    def __init__(self, config: RigConfig) -> None:
        self.config = config
        self.absent: Mapping[Path, str] = MappingProxyType({})  # it is replaced, and never changed
        # Each gets every frame that is sent, as it was dimmed. None may block or raise.
        self.on_sent: list[Callable[[Frame], None]] = []
        self.last_sent: Frame | None = None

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
    def close(self) -> None: ...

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

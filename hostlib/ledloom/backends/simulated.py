"""The real gateware in a simulator, whose time passes only while the host waits for it."""

import logging
import os
from contextlib import closing
from typing import TYPE_CHECKING, ClassVar

from ..links.port import Port
from ..models import Trace
from ..rigfile import RigConfig
from .base import RecordingBackend
from .port import PortBackend

if TYPE_CHECKING:
    from ..virtual import VirtualBoard

_log = logging.getLogger(__name__)


class SimulatedBackend(PortBackend, RecordingBackend):
    """Its class variables are those of `RealBackend`."""

    keeps_light = False
    has_port: ClassVar[bool] = False
    can_trace: ClassVar[bool] = True
    _must_wait_for_replies = True

    virtual: "VirtualBoard"

    def __init__(
        self,
        config: RigConfig,
        *,
        trace: str | os.PathLike[str] | None = None,
        record: bool = False,
    ) -> None:
        # A host that drives a real board never loads the simulator.
        from ..virtual import VirtualBoard, virtual_port

        self.virtual = VirtualBoard(config, trace=trace, record=record)
        super().__init__(config, virtual_port(self.virtual))

    @staticmethod
    def make_port(config: RigConfig) -> Port:
        from ..virtual import VirtualBoard, virtual_port

        return virtual_port(VirtualBoard(config))

    @staticmethod
    def compiles(config: RigConfig) -> bool:
        return True

    def close(self) -> None:
        with closing(self.virtual):
            super().close()

    def take_pins(self) -> Trace:
        return self.virtual.take()

    def let_be_seen(self) -> None:
        self.wait(max((2 / each.refresh_hz for each in self.config.schedules.values()), default=0))

    def tell_what_follows(self) -> None:
        if not self.virtual.is_traced:
            _log.info("The virtual board ends with this command; --trace VCD keeps its pins.")

    def spare_board(self) -> RecordingBackend:
        return board_alone(self.config, record=True)


def board_alone(config: RigConfig, *, record: bool = False) -> SimulatedBackend:
    """A further virtual board for this rig, which leaves the chips on Linux's buses alone."""
    return SimulatedBackend(config.on_board(), record=record).opened()

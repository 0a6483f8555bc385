"""The real gateware in a simulator, whose time passes only while the host waits for it."""

import os
import time
from collections.abc import Collection, Mapping
from contextlib import closing
from typing import TYPE_CHECKING, Any

from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from ...rigfile.limits import Currents
from ..ledger import Move
from .board import Board
from .boards import Boards

if TYPE_CHECKING:
    from ...board.virtual import VirtualBoard

# As a real link would, this holds back a program that never waits.
_MOST_FRAMES_A_SECOND = 200


class SimulatedBoard(Board):
    is_simulated = True
    virtual: "VirtualBoard"

    def __init__(
        self,
        config: RigConfig,
        names: Collection[str],
        *,
        trace: str | os.PathLike[str] | None = None,
        record: bool = False,
    ) -> None:
        # A host that drives a real board never loads the simulator.
        from ...board.virtual import VirtualBoard, virtual_port

        self.virtual = VirtualBoard(config, trace=trace, record=record)
        super().__init__(config, names, virtual_port(self.virtual), is_stand_in=True)

    def close(self) -> None:
        with closing(self.virtual):
            super().close()


class PacedBoard(Board):
    """A virtual board that keeps to the wall clock, which its simulator could not.

    It is simulated only for a part's own operations, and then gets the newest frame first.
    """

    is_simulated = True

    def __init__(self, config: RigConfig, names: Collection[str]) -> None:
        super().__init__(config, names, None)
        self._next_frame_s = 0.0
        self._newest: Frame | None = None
        self._simulated: Frame | None = None
        self._simulator: Boards | None = None

    def drawing_ma(self) -> Currents:
        return dict.fromkeys(self.names, 0)

    def show(self, frame: Frame, moves: Mapping[str, Move]) -> None:
        if frame is not self._newest:
            time.sleep(max(self._next_frame_s - self.clock.now, 0))
            self._newest, self._next_frame_s = frame, self.clock.now + 1 / _MOST_FRAMES_A_SECOND

    def operate(self, device: str, operation: str) -> Any:
        self._simulator = self._simulator or simulated_alone(self.config)
        if self._newest and self._newest is not self._simulated:
            self._simulated = self._newest
            self._simulator.send(self._newest)
        return self._simulator.operate(device, operation)

    def close(self) -> None:
        if self._simulator:
            self._simulator.close()


def simulated_alone(config: RigConfig, *, record: bool = False) -> Boards:
    """A further virtual board for one board's rig file, without the chips on Linux's buses."""
    alone = config.on_board()
    return Boards(alone, [SimulatedBoard(alone, alone.devices, record=record)]).opened()

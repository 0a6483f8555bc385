"""A virtual rig that keeps to the wall clock, which its simulator could not."""

import time
from contextlib import ExitStack
from typing import Any

from ..frame import Frame
from ..rigfile import RigConfig
from ..rigfile.limits import within_limits
from .port import PortBackend
from .simulated import SimulatedBackend, board_alone

# As a real link would, this holds back a program that never waits.
MOST_FRAMES_A_SECOND = 200


class PacedBackend(PortBackend):
    """Frames reach the watchers and the chips on Linux's own buses.

    A board is simulated only for a part's own operations, and then gets the newest frame first.
    """

    keeps_light = False

    def __init__(self, config: RigConfig) -> None:
        super().__init__(config, None)
        self._next_frame_s = 0.0
        self._board: SimulatedBackend | None = None
        self._unsimulated: Frame | None = None

    def send(self, frame: Frame) -> None:
        time.sleep(max(self._next_frame_s - self.now, 0))
        self._next_frame_s = self.now + 1 / MOST_FRAMES_A_SECOND
        self._unsimulated = frame = within_limits(self.config, frame)
        super().send(frame)

    def operate(self, device: str, operation: str) -> Any:
        if device in self.drivers:
            return super().operate(device, operation)
        self._board = self._board or board_alone(self.config)
        if frame := self._unsimulated:
            self._unsimulated = None
            self._board.send(frame)
        return self._board.operate(device, operation)

    def close(self) -> None:
        with ExitStack() as boards:
            if self._board:
                boards.callback(self._board.close)
            super().close()

    def spare_board(self) -> SimulatedBackend:
        return board_alone(self.config, record=True)

"""The view as a watcher of rigs. It is given frames, and has no way to reach their chips."""

import json
import os
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..backends import open_backend
from ..frame import Frame
from ..links.port import Port
from ..rig import Rig
from ..rigfile import RigConfig
from .describe import BoardState, describe
from .pins import PinChecker, PinReading
from .server import PageServer

# Counting a frame takes little time, so this many let the count miss none.
_BACKLOG = 64


class LiveView:
    """Any thread may call it. Nothing is drawn until a viewer asks."""

    def __init__(self, port: int) -> None:
        """Port 0 is any free one."""
        self._lock = threading.Lock()
        # By file, so that a reloaded rig takes its predecessor's place.
        self._boards: dict[Path, BoardState] = {}
        self._server = PageServer(port, self._describe)

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self._server.server_address[1]}/"

    def open_rig(
        self,
        config: RigConfig,
        *,
        trace: str | os.PathLike[str] | None = None,
        port: Port | None = None,
        closes_view: bool = False,
    ) -> Rig:
        """A rig that is watched, and that keeps to the wall clock if it can."""
        rig = Rig(config, open_backend(config, trace=trace, port=port, real_time=True))
        if closes_view:
            rig.call_on_close(self.close)
        try:
            self.watch(rig)
        except BaseException:
            rig.close()
            raise
        return rig

    def watch(self, rig: Rig) -> None:
        config, spare = rig.config, rig.backend.spare_board()
        self.add(config, "model" if spare else "sent")
        rig.view_url = self.url
        rig.watch(partial(self._show_frame, config), backlog=_BACKLOG)
        if spare:
            rig.call_on_close(spare.close)
            rig.watch(PinChecker(spare, partial(self.show_pins, config)))

    def add(self, config: RigConfig, source: str) -> None:
        """Show a dark board, whose pictures will come from `source`: model, sent or pins."""
        with self._lock:
            self._boards[config.path] = BoardState(config, source, config.dark_frame())
        self._server.announce()

    def show_pins(self, config: RigConfig, reading: PinReading) -> None:
        with self._lock:
            self._boards[config.path] = replace(self._boards[config.path], reading=reading)
        self._server.announce()

    def wait_for_viewer(self) -> None:
        self._server.visited.wait()

    def close(self) -> None:
        self._server.close()

    def _show_frame(self, config: RigConfig, frame: Frame) -> None:
        with self._lock:
            board = self._boards[config.path]
            if _look_alike(frame, board.frame):
                return
            self._boards[config.path] = replace(board, frame=frame, frames=board.frames + 1)
        self._server.announce()

    def _describe(self) -> bytes:
        with self._lock:
            boards = list(self._boards.values())
        return json.dumps([describe(board) for board in boards]).encode()


def _look_alike(one: Frame, other: Frame) -> bool:
    return dict(one.settings) == dict(other.settings) and all(
        levels.tobytes() == other.levels[name].tobytes() for name, levels in one.levels.items()
    )

"""The view as a watcher of rigs. It is given frames, and has no way to reach their chips."""

import json
import os
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...link.port import Port
from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from ..backends import Backend, Boards, open_backend, simulated_alone
from . import Activity
from .describe import RigState, describe, describe_pixel
from .pins import PinChecker, PinReading
from .server import PageServer

# Counting a frame takes little time, so this many let the count miss none.
_BACKLOG = 64


class LiveView:
    """Any thread may call it. Nothing is drawn until a viewer asks."""

    def __init__(self, port: int) -> None:
        """Port 0 is any free one."""
        self._lock = threading.RLock()
        # By file, so that a reloaded rig takes its predecessor's place.
        self._rigs: dict[Path, RigState] = {}
        self._server = PageServer(port, self._describe, self._describe_pixel)

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self._server.server_address[1]}/"

    def open_boards(
        self,
        config: RigConfig,
        *,
        trace: str | os.PathLike[str] | None = None,
        port: Port | None = None,
        closes_view: bool = False,
    ) -> Boards:
        """Boards that are watched, and that keep to the wall clock if they can."""
        boards = open_backend(config, trace=trace, port=port, real_time=True)
        if closes_view:
            boards.on_close.callback(self.close)
        try:
            self.watch(boards)
        except BaseException:
            boards.close()
            raise
        return boards

    def watch(self, backend: Backend) -> None:
        config = backend.config
        spares = [simulated_alone(b.config, record=True) for b in backend.boards if b.is_simulated]
        self.add(config, "model" if spares else "sent")
        backend.view_url = self.url
        backend.on_close.callback(self._change, config, is_closed=True)
        backend.watch(partial(self._show_frame, config), backlog=_BACKLOG)
        for spare in spares:
            backend.on_close.callback(spare.close)
            show = partial(self.show_pins, config, board=spare.config.path)
            backend.watch(PinChecker(spare, show))

    def add(self, config: RigConfig, source: str) -> None:
        """Show a dark rig, whose pictures will come from `source`: model, sent or pins."""
        with self._lock:
            self._rigs[config.path] = _dark(config, source)
        self._server.announce()

    def show_pins(self, config: RigConfig, reading: PinReading, board: Path | None = None) -> None:
        with self._lock:
            readings = {**self._rigs[config.path].readings, board or config.path: reading}
            self._change(config, readings=readings)

    def show_activity(self, config: RigConfig, activity: Activity) -> None:
        with self._lock:
            state = self._rigs.get(config.path)
            # A rig that cannot be opened has a place too.
            if activity.absent and (not state or (state.is_closed and state.config is not config)):
                self._rigs[config.path] = state = _dark(config, "sent")
            if state and activity != state.activity:
                self._change(config, activity=activity)

    def wait_for_viewer(self) -> None:
        self._server.visited.wait()

    def close(self) -> None:
        self._server.close()

    def _change(self, config: RigConfig, **changes: Any) -> None:
        with self._lock:
            self._rigs[config.path] = replace(self._rigs[config.path], **changes)
        self._server.announce()

    def _show_frame(self, config: RigConfig, frame: Frame) -> None:
        with self._lock:
            state = self._rigs[config.path]
            is_new = not _look_alike(frame, state.frame)
            if is_new or frame.outcome != state.frame.outcome:
                self._change(config, frame=frame, frames=state.frames + is_new)

    def _states(self) -> list[RigState]:
        with self._lock:
            return list(self._rigs.values())

    def _describe(self) -> bytes:
        return json.dumps([describe(state) for state in self._states()]).encode()

    def _describe_pixel(self, rig: int, canvas: int, x: int, y: int) -> bytes:
        state = self._states()[rig]
        return json.dumps(describe_pixel(state, state.canvases[canvas], x, y)).encode()


def _dark(config: RigConfig, source: str) -> RigState:
    return RigState(config, config.canvases(), source, config.dark_frame())


def _look_alike(one: Frame, other: Frame) -> bool:
    return dict(one.settings) == dict(other.settings) and all(
        levels.tobytes() == other.levels[name].tobytes() for name, levels in one.levels.items()
    )

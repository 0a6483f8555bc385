"""A page on loopback that shows what virtual boards' pins would light."""

import json
import threading
from pathlib import Path
from weakref import WeakKeyDictionary

from ...rig import Rig
from .describe import describe
from .server import PageServer
from .watch import PinWatch


class LiveView:
    def __init__(self, port: int) -> None:
        """Port 0 is any free one."""
        self._server = PageServer(port)
        self._lock = threading.Lock()
        self._watches: WeakKeyDictionary[Rig, PinWatch] = WeakKeyDictionary()
        # By file, so that a reloaded rig takes its predecessor's place.
        self._boards: dict[Path, object] = {}

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self._server.server_address[1]}/"

    def observe(self, rig: Rig) -> None:
        """Call on a virtual rig's own thread after each `show` and `poll`. Board time may pass."""
        with self._lock:
            watch = self._watches.get(rig)
        if watch is None:
            watch = PinWatch(rig)
        if sight := watch.look(rig):
            board = describe(rig.config, sight)
            with self._lock:
                self._watches[rig] = watch
                self._boards[rig.config.path] = board
                self._server.publish(json.dumps(list(self._boards.values())).encode())

    def close(self) -> None:
        self._server.close()

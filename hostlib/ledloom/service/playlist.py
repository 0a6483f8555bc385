"""`service.play`: pictures, videos and texts in a loop, from a thread of their own."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..base.errors import Error
from ..base.levels import Levels, RigLevels
from ..base.threads import Worker
from ..rig.pacing import Pacer
from ..rig.playback import MOST_KEPT_LEVELS, Scene, choose_canvases, scenes_of
from ..rig.remote import shape_of
from ..rigfile import RigConfig
from ..rigfile.service import Entry
from .mixer import at_brightness

_log = logging.getLogger(__name__)

STILL_S = 5.0
# How long ffmpeg may be silent: while it starts, and between two frames.
START_PATIENCE_S = 30.0
STALL_PATIENCE_S = 5.0
# An entry that has failed is tried again when its files change, or else after pauses that double.
_FIRST_RETRY_S, _LONGEST_RETRY_S = 5.0, 300.0
_IDLE_S = 1.0
_HIDDEN_S = 0.05
_FAREWELL_S = 1.0


@dataclass(eq=False)
class _Item:
    entry: Entry
    stamp: object = None  # of its files, when it was last tried
    scenes: Sequence[Scene] | None = None
    kept_levels: int = 0
    fault: str | None = None
    pause_s: float = 0.0
    retry_s: float = 0.0


class Playlist:
    """`post` and `is_hidden` must work on any thread, and not block.

    `post` gets the levels of every device that has been played on. While `is_hidden` says that
    none of its `devices` can be seen, the list stands still at its next frame.
    """

    def __init__(
        self,
        config: RigConfig,
        post: Callable[[RigLevels], None],
        is_hidden: Callable[[Collection[str]], bool],
        *,
        before: "Playlist | None" = None,
    ) -> None:
        self._config = config
        self._post, self._is_hidden = post, is_hidden
        self._items = [_Item(entry) for entry in config.service.play]
        self._worker: Worker[None] = Worker()
        self.devices = _devices_of(config)

        # Written by the thread alone.
        self._playing: Entry | None = None
        self._frames, self._pacer = 0, Pacer(self, sends_early=True)
        self._levels: RigLevels = {}
        self._paused_s = 0.0
        self._patience_s = START_PATIENCE_S
        self._index = 0
        if before and before._config.service.play == config.service.play:
            self._go_on_from(before)
        self._worker.start("playlist", self._run)

    def status(self) -> dict[str, Any]:
        playing = self._playing
        skipped = (item.fault for item in self._items if item.entry is not playing)
        return {
            "playing": playing.name if playing else None,
            "paused": bool(self.devices) and self._is_hidden(self.devices),
            "frames": self._frames,
            "dropped": self._pacer.dropped,
            "skipped": list(dict.fromkeys(filter(None, skipped))),
        }

    def stop(self) -> None:
        self._worker.stop()

    def close(self) -> None:
        """Stop, and wait for that."""
        # A large picture, or a file on a dead network, may not let go of the thread.
        self._worker.close(_FAREWELL_S)

    @property
    def now(self) -> float:
        return time.monotonic() - self._paused_s

    def wait(self, seconds: float) -> None:
        """After `stop`, it unwinds the thread, which also ends its decoder."""
        self._worker.take(seconds)

    def show(self, levels: Mapping[str, Levels]) -> None:
        self._levels = {**self._levels, **levels}
        self.wait(0)  # It may have been stopped while it was decoding.
        self._post(self._levels)
        self._frames += 1
        start_s, paused_s = time.monotonic(), self._paused_s
        while self._is_hidden(self.devices):
            self.wait(_HIDDEN_S)
            self._paused_s = paused_s + time.monotonic() - start_s

    def _go_on_from(self, before: "Playlist") -> None:
        """Earlier entries' pictures stay on their devices, at the new `brightness`."""
        self._index = before._index
        for name, levels in before._levels.items():
            old, new = before._config.devices[name], self._config.devices.get(name)
            if (
                name in self.devices
                and new
                and shape_of(name, old.settings) == shape_of(name, new.settings)
            ):
                drawn = levels / (old.colour.brightness or math.nan)
                self._levels[name] = at_brightness(new, levels, drawn)

    def _run(self) -> None:
        while True:
            for _ in self._items:
                self.wait(0)
                self._try(self._items[self._index])
                self._index = (self._index + 1) % len(self._items)
            if all(item.fault for item in self._items):
                self._levels = {}
                self._post({})
                self.wait(_IDLE_S)

    def _try(self, item: _Item) -> None:
        if (stamp := _stamp(item.entry)) != item.stamp:
            item.stamp, item.scenes, item.kept_levels = stamp, None, 0
        elif item.fault and time.monotonic() < item.retry_s:
            return
        try:
            self._play(item)
        except Exception as error:
            name = item.entry.name
            fault = str(error) if name in str(error) else f"{name}: {error}"
            if not item.fault:
                text = "%s: the playlist skips an entry: %s"
                is_bug = not isinstance(error, Error | OSError)
                _log.error(text, self._config.path, fault, exc_info=is_bug)
            item.fault, self._playing = fault, None
            item.scenes, item.kept_levels = None, 0
            item.pause_s = min(2 * item.pause_s or _FIRST_RETRY_S, _LONGEST_RETRY_S)
            item.retry_s = time.monotonic() + item.pause_s
        else:
            item.fault, item.pause_s = None, 0

    def _play(self, item: _Item) -> None:
        self._patience_s = START_PATIENCE_S
        scenes = item.scenes or self._read(item)
        self._playing = item.entry
        for levels in self._pacer.on_time(self._timed(scenes, item.entry)):
            self.show(levels)

    def _read(self, item: _Item) -> Iterable[Scene]:
        """Only pictures are kept, and only while they fit. The rest is read again each round."""
        canvases = choose_canvases(self._config, item.entry.devices)
        scenes = scenes_of(item.entry, canvases, self._await_decoder)
        if isinstance(scenes, Sequence):
            levels = sum(each.size for scene in scenes for each in scene.levels.values())
            if levels + sum(each.kept_levels for each in self._items) <= MOST_KEPT_LEVELS:
                item.scenes, item.kept_levels = scenes, levels
        return scenes

    def _timed(self, scenes: Iterable[Scene], entry: Entry) -> Iterator[Scene]:
        """One pass, or as many as fill its `seconds`, or its `loop`."""
        seconds = entry.seconds
        left_s = seconds or math.inf
        while True:
            self._patience_s, is_empty = START_PATIENCE_S, True
            for scene in scenes:
                self._patience_s, is_empty = STALL_PATIENCE_S, False
                duration_s = min(scene.duration_s or seconds or STILL_S, left_s)
                yield Scene(scene.levels, duration_s)
                if (left_s := left_s - duration_s) < 1e-6:
                    return
            if is_empty:
                raise Error("it has no frame")
            if not (seconds or entry.loop):
                return

    def _await_decoder(self, silent_s: float) -> None:
        self.wait(0)
        if silent_s >= self._patience_s:
            raise Error(f"ffmpeg has given no frame for {self._patience_s:g} s")


def _devices_of(config: RigConfig) -> list[str]:
    names: list[str] = []
    for chosen in dict.fromkeys(entry.devices for entry in config.service.play):
        with suppress(Error):  # which is logged when the entry's turn comes
            names += [name for each in choose_canvases(config, chosen) for name in each.places]
    return list(dict.fromkeys(names))


def _stamp(entry: Entry) -> object:
    """It changes when a file is replaced, written or made readable."""
    stamps: list[object] = []
    for path in entry.files:
        try:
            status = path.stat()
            stamps.append((status.st_ino, status.st_size, status.st_ctime_ns))
        except OSError as error:
            stamps.append(error.errno)
    return stamps

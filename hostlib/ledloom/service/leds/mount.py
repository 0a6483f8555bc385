"""The rigs' LEDs as a FUSE tree that looks like /sys/class/leds, for kernels without uleds."""

import grp
import logging
import os
from asyncio import AbstractEventLoop, TimerHandle
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ...packages import require_package
from ...rigfile.leds import LedConfig
from ...system import ACCOUNT
from . import Listener
from .fader import Fader
from .mountpoint import Mountpoint, inherited_device
from .operations import Operations
from .tree import LedFolder, Owner
from .triggers import TRIGGERS

log = logging.getLogger(__name__)

_STEPS_IN_A_TURN = 256


class MountedLeds:
    def __init__(self, loop: AbstractEventLoop, folder: Path) -> None:
        require_package("mfusepy", "--mount")
        self._loop = loop
        self._fader = Fader(loop)
        self._listeners: dict[str, Listener] = {}
        self._timers: dict[str, TimerHandle] = {}
        self._due: deque[str] = deque()
        self._written: set[str] = set()
        device = inherited_device()
        self._owner = _owner(installed=device is not None)
        self._files = Operations(self._owner, self._on_write)
        self._mountpoint = Mountpoint(loop, folder.absolute(), self._files, device)

    async def replace(
        self, old: Sequence[LedConfig], new: Sequence[LedConfig], listener: Listener
    ) -> None:
        members: dict[str, list[LedConfig]] = {}
        for led in new:
            members.setdefault(_folder_name(led), []).append(led)
        old_names = set(map(_folder_name, old))
        if taken := (members.keys() - old_names) & self._files.folders.keys():
            raise InputError(f"the LED name {min(taken)!r} is taken by another rig; rename one")
        fresh = {name: LedFolder(leds, self._owner) for name, leds in members.items()}

        self._fader.forget(old)
        with self._files.mutex:
            folders = self._files.folders
            before = {name: folders.pop(name) for name in old_names}
            for name in old_names:
                self._stop_timer(name)
                del self._listeners[name]
            for name, folder in fresh.items():
                folders[name] = folder.succeed(before[name]) if name in before else folder
                self._listeners[name] = listener
                self._advance(name, written=True)
        lacking = {led.trigger: led for led in new if led.trigger and led.trigger not in TRIGGERS}
        for trigger, led in lacking.items():
            log.warning(
                "--mount has no trigger %r, so the LED %r runs without it; it has %s",
                *(trigger, _folder_name(led), ", ".join(TRIGGERS)),
            )

    def write(self, led: LedConfig, brightness: int) -> None:
        with self._files.mutex:
            if folder := self._files.folders.get(led.name):  # a reload may have removed it
                folder.write("brightness", b"%d" % brightness)

    async def await_access(self, led: LedConfig) -> None:
        """The mount is the service's own."""

    def state(self, led: LedConfig) -> tuple[int, str]:
        with self._files.mutex:
            folder = self._files.folders[_folder_name(led)]
            return folder.brightnesses()[folder.leds.index(led)], folder.trigger_name

    def close(self) -> None:
        try:
            self._mountpoint.close()
        finally:
            self._report()
            with self._files.mutex:
                self._files.folders.clear()
            for name in list(self._timers):
                self._stop_timer(name)
            self._fader.close()

    def _on_write(self, name: str) -> None:
        """On the mount's thread, under the mutex."""
        # As in the kernel, a trigger has taken its first step by the time that the write returns.
        self._files.folders[name].advance(self._loop.time())
        if not self._written:
            self._loop.call_soon_threadsafe(self._report)
        self._written.add(name)

    def _report(self) -> None:
        with self._files.mutex:
            for name in self._written & self._files.folders.keys():
                self._advance(name, written=True)
            self._written.clear()

    def _on_timer(self, name: str) -> None:
        if not self._due:
            self._loop.call_soon(self._take_steps)
        self._due.append(name)

    def _take_steps(self) -> None:
        """Only some in each turn of the loop, so that requests and writes come in between."""
        with self._files.mutex:
            for _ in range(min(len(self._due), _STEPS_IN_A_TURN)):
                if (name := self._due.popleft()) in self._files.folders:
                    self._advance(name, written=False)
        if self._due:
            self._loop.call_soon(self._take_steps)

    def _advance(self, name: str, *, written: bool) -> None:
        folder = self._files.folders[name]
        before = folder.brightnesses()
        self._stop_timer(name)
        if (due_s := folder.advance(self._loop.time())) is not None:
            self._timers[name] = self._loop.call_at(due_s, self._on_timer, name)
        if (after := folder.brightnesses()) != before or written:
            for led, brightness in zip(folder.leds, after, strict=True):
                self._fader.show(led, brightness, self._listeners[name])

    def _stop_timer(self, name: str) -> None:
        if timer := self._timers.pop(name, None):
            timer.cancel()


def _folder_name(led: LedConfig) -> str:
    return led.multicolor_name or led.name


def _owner(*, installed: bool) -> Owner:
    if installed or os.geteuid() == 0:
        with suppress(KeyError):
            return Owner(os.geteuid(), grp.getgrnam(ACCOUNT).gr_gid, shared=True)
    return Owner(os.geteuid(), os.getegid(), shared=False)

"""The rigs' LEDs as a FUSE tree that looks like /sys/class/leds, for kernels without uleds."""

import asyncio
import grp
import logging
import os
import subprocess
from asyncio import AbstractEventLoop, TimerHandle
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from ...base.errors import InputError, require_package
from ...rigfile.leds import LedConfig, whole_leds
from ..system import ACCOUNT
from ..system.marks import ServedLed
from . import Listener, lacking_triggers
from .fader import Fader
from .keeping import Keeper
from .mountpoint import Mountpoint, Operations
from .network import Interfaces
from .tree import LedFolder, Owner
from .triggers import TRIGGERS, Netdev

_log = logging.getLogger(__name__)

_STEPS_IN_A_TURN = 256
_ANNOUNCE_EVERY_S = 0.1


class MountedLeds:
    def __init__(self, loop: AbstractEventLoop, folder: Path, device: int | None = None) -> None:
        """`device` is the open /dev/fuse of a mount that the unit has made for us."""
        require_package("mfusepy", "--mount")
        self._loop = loop
        self._fader = Fader(loop)
        self._keeper = Keeper(loop)
        self._listeners: dict[str, Listener] = {}
        self._timers: dict[str, TimerHandle] = {}
        self._due: deque[str] = deque()
        self._written: set[str] = set()
        self._owner = _owner(installed=device is not None)
        self._files = Operations(self._owner, self._on_write)
        self._interfaces = Interfaces(loop, self._files.mutex, self._advance)
        self._folder = folder.absolute()
        self._unannounced: set[Path] = set()
        self._announcing: asyncio.Task[None] | None = None
        self._mountpoint = Mountpoint(loop, self._folder, self._files, device)

    async def replace(
        self, old: Sequence[LedConfig], new: Sequence[LedConfig], listener: Listener
    ) -> None:
        members, old_names = whole_leds(new), {led.whole_name for led in old}
        if taken := (members.keys() - old_names) & self._files.folders.keys():
            raise InputError(f"the LED name {min(taken)!r} is taken by another rig; rename one")
        fresh = {
            name: LedFolder(leds, self._owner, [self._keeper.recall(led) for led in leds])
            for name, leds in members.items()
        }

        self._fader.forget(old)
        with self._files.mutex:
            folders = self._files.folders
            before = {name: folders.pop(name) for name in old_names}
            for name in old_names:
                self._stop_timer(name)
                self._interfaces.watch(name, None)
                del self._listeners[name]
            for name, folder in fresh.items():
                folders[name] = folder.succeed(before[name]) if name in before else folder
                self._listeners[name] = listener
                self._take_up(name)
        for fault in self.faults(new):
            _log.warning("%s", fault)

    def write(self, led: LedConfig, brightness: int) -> None:
        with self._files.mutex:
            if folder := self._files.folders.get(led.name):  # a reload may have removed it
                folder.write("brightness", b"%d" % brightness)
                self._unannounced.add(self._folder / led.name / "brightness")
        if not self._announcing or self._announcing.done():
            self._announcing = self._loop.create_task(self._announce())

    async def await_access(self, led: LedConfig) -> None:
        """The mount is the service's own."""

    def state(self, led: LedConfig) -> tuple[int, str]:
        with self._files.mutex:
            folder = self._files.folders.get(led.whole_name)  # a reload may have removed it
            return (folder.lamp.brightness, folder.trigger_name) if folder else (0, "none")

    def describe(self, leds: Sequence[LedConfig]) -> Iterator[ServedLed]:
        for name, (first, *_) in whole_leds(leds).items():
            yield ServedLed.of(first, name, *self.state(first))

    def faults(self, leds: Sequence[LedConfig]) -> list[str]:
        lacking = {
            led.whole_name: led.trigger
            for led in leds
            if led.trigger and led.trigger not in TRIGGERS
        }
        offered = ", ".join(TRIGGERS)
        return [f"--mount {phrase}; it has {offered}" for phrase in lacking_triggers(lacking)]

    def close(self) -> None:
        if self._announcing:
            self._announcing.cancel()
        try:
            self._mountpoint.close()
        finally:
            self._report()
            with self._files.mutex:
                self._files.folders.clear()
            for name in list(self._timers):
                self._stop_timer(name)
            self._interfaces.close()
            self._fader.close()
            self._keeper.close()

    async def _announce(self) -> None:
        """inotify reports only what comes through the mount, where truncating changes nothing.

        Another process does it: one that is killed while it waits for its own mount never ends.
        """
        while paths := list(self._unannounced):
            self._unannounced.clear()
            with suppress(OSError):
                words = ["truncate", "-c", "-s", "0", *map(str, paths)]
                await asyncio.to_thread(subprocess.run, words, capture_output=True)
            await asyncio.sleep(_ANNOUNCE_EVERY_S)

    def _on_write(self, name: str) -> None:
        """On the mount's thread, under the mutex."""
        # As in the kernel, a trigger has taken its first step by the time that the write returns.
        self._files.folders[name].advance(self._loop.time())
        # The write may have ended a `netdev` trigger, which must not touch the LED again.
        self._interfaces.pause(name)
        if not self._written:
            self._loop.call_soon_threadsafe(self._report)
        self._written.add(name)

    def _report(self) -> None:
        with self._files.mutex:
            for name in self._written & self._files.folders.keys():
                self._take_up(name)
            self._written.clear()

    def _take_up(self, name: str) -> None:
        """Follow an LED that is new, or that has been written."""
        folder = self._files.folders[name]
        self._interfaces.watch(name, folder.trigger if isinstance(folder.trigger, Netdev) else None)
        self._advance(name)
        for led, intensity in zip(folder.leds, folder.intensities, strict=True):
            if led.kept_for:
                self._keeper.note(led, folder.chosen_brightness, intensity)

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

    def _advance(self, name: str, *, written: bool = True) -> None:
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


def _owner(*, installed: bool) -> Owner:
    if installed or os.geteuid() == 0:
        with suppress(KeyError):
            return Owner(os.geteuid(), grp.getgrnam(ACCOUNT).gr_gid, shared=True)
    return Owner(os.geteuid(), os.getegid(), shared=False)

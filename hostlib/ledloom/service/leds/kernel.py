"""The rigs' LEDs as devices of the kernel's LED class."""

import asyncio
import base64
import fcntl
import hashlib
import logging
import os
import resource
import select
import time
from asyncio import AbstractEventLoop
from collections.abc import Coroutine, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from ...rigfile.leds import LedConfig
from ..system.marks import ServedLed, mark_of, read_mark, remove_mark, write_mark
from ..system.systemd import Systemd
from . import Listener, lacking_triggers, some_names, uleds
from .fader import Fader
from .keeping import Keeper
from .sealing import seal, unseal
from .unison import Unison

_log = logging.getLogger(__name__)

_REMOVAL_S = 5.0
_FD_SETSIZE = 1024


class KernelLeds:
    """Under systemd the LEDs outlive the process, and its successor adopts them as they are."""

    def __init__(self, loop: AbstractEventLoop, systemd: Systemd) -> None:
        self._loop = loop
        self._systemd = systemd
        self._fader = Fader(loop)
        self._keeper = Keeper(loop)
        self._unison = Unison(loop, self._show)
        self._watched: dict[int, tuple[LedConfig, Listener]] = {}
        # By their names: the LEDs that there is no module for, and the triggers that others lack.
        self._missing: dict[str, LedConfig] = {}
        self._lacking: dict[str, str] = {}
        # Each LED takes a file, and another for a moment while it is sealed.
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        # One reader for all of them, so that a burst of writes is taken in one turn of the loop.
        self._epoll = select.epoll()
        loop.add_reader(self._epoll, self._take_writes)

        self._fds: dict[str, int] = {}
        for path in uleds.CLASS.glob("*"):
            if fd := systemd.inherited.get(_store_name(path.name)):
                self._fds[path.name] = _moved_up(fd)
                unseal(path.name)

    async def replace(
        self, old: Sequence[LedConfig], new: Sequence[LedConfig], listener: Listener
    ) -> None:
        old_names = {led.name for led in old} & self._fds.keys()
        spare = old_names | self._unclaimed()
        kept = [led for led in new if led.name in spare]
        fresh = [led for led in new if led.name not in spare]
        if fresh and not self._fds and uleds.is_missing():
            self._go_without(old, new, listener)
            return

        created: list[str] = []
        try:
            for led in fresh:
                self._create(led)
                created.append(led.name)
                await asyncio.sleep(0)
            # A mark has no trigger that the kernel lacks, so a later reload tries it again.
            offered = {led.name: led for led in uleds.as_offered(new)}
            for led in fresh:
                if offered[led.name] != led:
                    write_mark(led.name, mark_of(offered[led.name]))
            await uleds.apply_defaults([self._at_start(offered[led.name]) for led in fresh])
        except BaseException:
            await _to_the_end(self._remove(created))
            raise

        # What follows cannot be undone.
        gone = old_names - offered.keys()
        await _to_the_end(self._revise(gone, [offered[led.name] for led in kept]))
        self._forget(old)
        for led in new:
            fd = self._fds[led.name]
            if fd not in self._watched:
                self._epoll.register(fd, select.EPOLLIN)
            self._watched[fd] = offered[led.name], listener
            if led.trigger and not offered[led.name].trigger:
                self._lacking[led.name] = led.trigger
        self._unison.add(offered.values())
        for led in new:
            self._report(self._fds[led.name])
        self._report_faults(new)

    def write(self, led: LedConfig, brightness: int) -> None:
        if led.name in self._missing:
            self._missing[led.name] = replace(led, brightness=brightness)
        else:
            uleds.write(led.name, "brightness", brightness)

    async def await_access(self, led: LedConfig) -> None:
        if led.name not in self._missing:
            await uleds.wait_for_access(led.name, "brightness")

    def state(self, led: LedConfig) -> tuple[int, str]:
        if led.name not in self._missing:
            with suppress(OSError):  # a reload that is under way may have removed it
                return uleds.read_number(led.name, "brightness"), uleds.trigger(led.name)
        return 0, "none"

    def describe(self, leds: Sequence[LedConfig]) -> Iterator[ServedLed]:
        present = (led for led in leds if led.name not in self._missing)
        return (ServedLed.of(led, led.name, *self.state(led)) for led in present)

    def faults(self, leds: Sequence[LedConfig]) -> list[str]:
        return self._faults([led.name for led in leds])

    def remove_unclaimed(self) -> None:
        """Remove the inherited LEDs that no rig has any more."""
        seal(fds := self._unwatch(self._unclaimed()))
        self._release(fds)

    def close(self) -> None:
        self._loop.remove_reader(self._epoll)
        for fd, (led, _) in self._watched.items():
            # An LED that nobody has written must not undo what a client has shown since.
            if self._unison.is_news(led, uleds.read_number(led.name, "brightness")):
                self._report(fd)
        self._unison.close()
        self._fader.close()
        self._keeper.close()
        # A stop looks just like a restart. After a stop, systemd closes the last copies.
        seal(self._fds, keep_triggers=self._systemd.present)
        if not self._systemd.present:
            self._release(self._unwatch(self._fds))
        self._epoll.close()

    def _take_writes(self) -> None:
        for fd, _ in self._epoll.poll(0):
            self._report(fd)

    def _report(self, fd: int) -> None:
        led, _ = self._watched[fd]
        uleds.acknowledge(fd)
        brightness, top = uleds.read_number(led.name, "brightness"), led.max_brightness
        self._unison.hear(led, brightness)
        # A trigger's blinks look like writes here.
        if led.kept_for and not led.trigger and uleds.trigger(led.name) == "none":
            self._keeper.note(led, *((top, brightness) if led.color else (brightness, top)))

    def _show(self, name: str, brightness: int) -> None:
        # A reload that is under way may have removed it.
        if watched := self._watched.get(self._fds.get(name, -1)):
            self._fader.show(watched[0], brightness, watched[1])

    def _go_without(
        self, old: Sequence[LedConfig], new: Sequence[LedConfig], listener: Listener
    ) -> None:
        """With no module, nobody can write the LEDs, but they still show their defaults."""
        written = {led.name: self._missing.get(led.name, led) for led in new if not led.device}
        self._forget(old)
        for led in new:
            self._missing[led.name] = written.get(led.name, led)
            if led.device:
                start = self._keeper.recall(led)
                self._fader.show(
                    led, 0 if led.trigger else start.tinted(start.brightness), listener
                )
        self._report_faults(new)

    def _at_start(self, led: LedConfig) -> LedConfig:
        """The dimmer's LED, which has no device, may have been set while it was missing."""
        return self._keeper.recall(led) if led.device else self._missing.get(led.name, led)

    def _forget(self, leds: Sequence[LedConfig]) -> None:
        self._fader.forget(leds)
        self._unison.forget(leds)
        for led in leds:
            self._missing.pop(led.name, None)
            self._lacking.pop(led.name, None)

    def _faults(self, names: Sequence[str]) -> list[str]:
        lacking = {name: self._lacking[name] for name in names if name in self._lacking}
        faults = [
            f"the kernel {phrase}. Check the name in an LED's `trigger` file, or load its module "
            "with `sudo ledloom install` or modprobe, and reload"
            for phrase in lacking_triggers(lacking)
        ]
        if missing := [name for name in names if name in self._missing]:
            faults.append(f"{uleds.CLASS} lacks {some_names(missing)}: {uleds.NO_MODULE}")
        return faults

    def _report_faults(self, leds: Sequence[LedConfig]) -> None:
        for fault in self.faults(leds):
            _log.warning("%s", fault)
        of_all_rigs = self._faults([*self._missing, *self._lacking])
        self._systemd.notify("STATUS=" + " ".join("; ".join(of_all_rigs).split()))

    def _unclaimed(self) -> set[str]:
        return {name for name, fd in self._fds.items() if fd not in self._watched}

    def _create(self, led: LedConfig) -> None:
        uleds.check_free(led)
        # udev looks for the mark as soon as the LED appears.
        write_mark(led.name, mark_of(led))
        try:
            self._fds[led.name] = _moved_up(uleds.register(led))
        except BaseException:
            remove_mark(led.name)
            raise
        self._systemd.store(_store_name(led.name), self._fds[led.name])

    async def _revise(self, gone: Iterable[str], leds: Sequence[LedConfig]) -> None:
        """Bring LEDs that exist into line with the rig file."""
        # An LED's range is fixed for its life.
        resized = [
            led
            for led in leds
            if uleds.read_number(led.name, "max_brightness") != led.max_brightness
        ]
        await self._remove([*gone, *(led.name for led in resized)])
        deadline_s = time.monotonic() + _REMOVAL_S
        for led in resized:
            # It lasts until systemd has closed its copy too.
            while (uleds.CLASS / led.name).exists() and time.monotonic() < deadline_s:
                await asyncio.sleep(0.01)
            self._create(led)
        changed = [led for led in leds if await _update_mark(led)]
        await uleds.apply_defaults([self._at_start(led) for led in (*resized, *changed)])

    async def _remove(self, names: Iterable[str]) -> None:
        await asyncio.to_thread(seal, fds := self._unwatch(names))
        self._release(fds)

    def _unwatch(self, names: Iterable[str]) -> dict[str, int]:
        fds = {name: self._fds[name] for name in names}
        for fd in fds.values():
            if self._watched.pop(fd, None):
                self._epoll.unregister(fd)
        return fds

    def _release(self, sealed: Mapping[str, int]) -> None:
        for name, fd in sealed.items():
            del self._fds[name]
            self._systemd.discard(_store_name(name))
            remove_mark(name)
            os.close(fd)


async def _to_the_end(work: Coroutine[None, None, None]) -> None:
    """Finish `work` whatever happens. A cancellation takes effect at the caller's next wait."""
    task = asyncio.create_task(work)
    cancelled = False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    if cancelled and (caller := asyncio.current_task()):
        caller.uncancel()
        caller.cancel()
    task.result()


def _moved_up(fd: int) -> int:
    """pyserial waits with select(), which takes only low numbers, so LEDs must not use them up."""
    try:
        moved = fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, _FD_SETSIZE)
    except OSError:
        return fd
    os.close(fd)
    return moved


def _store_name(name: str) -> str:
    """Short and without colons, because all the names come back in one environment variable."""
    return base64.urlsafe_b64encode(hashlib.sha256(os.fsencode(name)).digest()[:9]).decode()


async def _update_mark(led: LedConfig) -> bool:
    """Whether the LED's defaults have changed, in which case it is left dark."""
    before, mark = read_mark(led.name), mark_of(led)
    if not before or before == mark:
        return False
    if changed := before.get("LEDLOOM_DEFAULTS") != mark["LEDLOOM_DEFAULTS"]:
        await uleds.wait_for_access(led.name, "brightness")
        uleds.write(led.name, "brightness", 0)
    write_mark(led.name, mark)
    with suppress(PermissionError):
        (uleds.CLASS / led.name / "uevent").write_text("change")
    return changed

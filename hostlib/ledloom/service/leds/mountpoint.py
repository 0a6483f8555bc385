"""Keeping the tree of LEDs mounted."""

import errno
import importlib
import logging
import os
import platform
import select
import signal
import sys
import threading
from asyncio import AbstractEventLoop
from contextlib import chdir, suppress
from pathlib import Path
from types import ModuleType

from ...errors import Error, InputError
from ...system.mounter import DEVICE, MOUNTS, is_mounted
from ...system.programs import run_program
from .operations import Operations

log = logging.getLogger(__name__)

_AS_32_BIT = {"aarch64": "armv8l", "x86_64": "i686"}


def inherited_device() -> int | None:
    """The open /dev/fuse of a mount that the unit has made for us."""
    for fd in range(3, 3 + int(os.environ.get("LISTEN_FDS", 0))):
        with suppress(OSError):
            if os.fstat(fd).st_rdev == DEVICE.stat().st_rdev:
                return fd
    return None


class Mountpoint:
    """If the mount is lost and cannot be made again, the service stops, and `close` raises."""

    def __init__(
        self, loop: AbstractEventLoop, folder: Path, operations: Operations, device: int | None
    ) -> None:
        self._loop = loop
        self._operations = operations
        self._device = device
        self._failure: Error | None = None
        self._watching = True
        # To look at an inherited mount before it is served would wait for ever.
        self._folder = folder if device else _prepare(folder)
        # The FUSE loop misses a lazy unmount for as long as a client is inside.
        self._mounts = os.open(MOUNTS, os.O_RDONLY)
        self._changes = select.epoll()
        self._changes.register(self._mounts, select.EPOLLPRI)
        self._start()
        loop.add_reader(self._changes, self._check)

    def close(self) -> None:
        self._watching = False
        self._loop.remove_reader(self._changes)
        self._changes.close()
        os.close(self._mounts)
        if self._failure:
            raise self._failure
        # The unit takes its own mount away.
        if not self._device and is_mounted(str(self._folder)):
            _unmount(self._folder)
            # It ends at once, unless a client still has a file open.
            self._thread.join(1.0)

    def _start(self) -> None:
        self._ended = threading.Event()
        self._operations.started.clear()
        self._thread = threading.Thread(
            target=self._run, args=[self._ended], name="mount", daemon=True
        )
        # libfuse moves the whole process to /, which would misplace every relative path.
        with chdir("."):
            self._thread.start()
            self._operations.started.wait()
        if self._ended.is_set():
            self._watching = False
            raise Error(
                f"cannot mount {self._folder}: it needs the package fuse3, {DEVICE}, "
                "and a folder that you may write"
            )

    def _run(self, ended: threading.Event) -> None:
        try:
            with suppress(OSError, RuntimeError):
                self._serve()
        finally:
            ended.set()
            if ended is self._ended:
                self._operations.started.set()
            # The loop may be closed by now.
            with suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._check)

    def _serve(self) -> None:
        if self._device:
            # libfuse 2, which mfusepy prefers, cannot take over a mount.
            os.environ.setdefault("FUSE_LIBRARY_NAME", "fuse3")
        load_fuse().FUSE(
            self._operations,
            f"/dev/fd/{self._device}" if self._device else str(self._folder),
            fsname="ledloom",
            foreground=True,
            nothreads=True,
            default_permissions=True,
            allow_other=os.geteuid() == 0,
            direct_io=True,
            attr_timeout=0,
            entry_timeout=0,
        )

    def _check(self) -> None:
        if not self._watching or (not self._ended.is_set() and is_mounted(str(self._folder))):
            return
        try:
            if self._device:
                raise Error("the unit mounts it when the service starts again")
            _prepare(self._folder)
            self._start()
        except Error as error:
            self._watching = False
            self._failure = Error(f"{self._folder} was unmounted, so the service stops: {error}")
            signal.raise_signal(signal.SIGTERM)
        else:
            log.warning("%s was unmounted, and is mounted again", self._folder)


def load_fuse() -> ModuleType:
    """Importing mfusepy loads libfuse, and lays out its structures for the kernel's machine.

    That is wrong for a 32-bit Python on a 64-bit kernel, as on Raspberry Pi OS.
    """
    machine = platform.machine
    if sys.maxsize < 2**32:
        platform.machine = lambda: _AS_32_BIT.get(machine(), machine())
    try:
        return importlib.import_module("mfusepy")
    finally:
        platform.machine = machine


def _prepare(folder: Path) -> Path:
    try:
        folder.stat()
    except OSError as error:
        # A killed service leaves its mount behind, with nobody to answer.
        if error.errno == errno.ENOTCONN:
            _unmount(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        hides_files = any(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot mount at {folder}: {error.strerror}") from None
    if hides_files:
        raise InputError(f"cannot mount at {folder}: it is not empty; name an empty or new folder")
    return folder.resolve()


def _unmount(folder: Path) -> None:
    if os.geteuid() == 0:
        run_program("umount", "--lazy", folder)
    else:
        run_program("fusermount3", "-u", "-z", folder)

"""Keeping the tree of LEDs mounted, and answering FUSE on the mount's thread."""

import errno
import importlib
import logging
import os
import platform
import select
import signal
import stat
import sys
import threading
import time
from asyncio import AbstractEventLoop
from collections.abc import Callable
from contextlib import chdir, suppress
from functools import partial
from itertools import count
from pathlib import Path
from types import ModuleType

from ...base.errors import Error, InputError
from ...base.threads import Worker
from ...rigfile.leds import PAGE_BYTES
from ..system import run_program
from ..system.mounter import DEVICE, MOUNTS, is_mounted
from .tree import Access, LedFolder, Owner
from .triggers import invalid

_log = logging.getLogger(__name__)

_AS_32_BIT = {"aarch64": "armv8l", "x86_64": "i686"}


class Operations:
    """mfusepy takes any member with an operation's name for that operation."""

    use_ns = True

    def __init__(self, owner: Owner, on_write: Callable[[str], None]) -> None:
        # It guards the folders, which the loop changes too.
        self.mutex = threading.Lock()
        self.started = threading.Event()
        self.folders: dict[str, LedFolder] = {}
        self._on_write = on_write
        self._root = owner.folder()
        self._times = dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), time.time_ns())
        self._handles = count(1)
        self._snapshots: dict[int, bytes] = {}

    def init(self, path: str) -> None:
        self.started.set()

    def getattr(self, path: str, fh: int | None = None) -> dict[str, int]:
        access = self._access(path)
        return self._times | {
            "st_mode": access.mode,
            "st_uid": access.uid,
            "st_gid": access.gid,
            "st_nlink": 1,
            "st_size": PAGE_BYTES if stat.S_ISREG(access.mode) else 0,
        }

    def chmod(self, path: str, mode: int) -> int:
        access = self._access(path)
        access.mode = stat.S_IFMT(access.mode) | stat.S_IMODE(mode)
        return 0

    def chown(self, path: str, uid: int, gid: int) -> int:
        access = self._access(path)
        access.uid = access.uid if uid == -1 else uid
        access.gid = access.gid if gid == -1 else gid
        return 0

    def utimens(self, path: str, times: tuple[int, int] | None = None) -> int:
        return 0

    def truncate(self, path: str, length: int, fh: int | None = None) -> int:
        return 0

    def readdir(self, path: str, fh: int) -> list[str]:
        with self.mutex:
            return [".", "..", *(self.folders if path == "/" else self._find(path)[0].files)]

    def open(self, path: str, flags: int) -> int:
        with self.mutex:
            folder, name = self._find(path)
            for other_use, bit in ((os.O_WRONLY, stat.S_IRUSR), (os.O_RDONLY, stat.S_IWUSR)):
                if flags & os.O_ACCMODE != other_use and not folder.allows(name, bit):
                    raise OSError(errno.EACCES, path)
        return next(self._handles)

    def release(self, path: str, fh: int) -> int:
        self._snapshots.pop(fh, None)
        return 0

    def read(self, path: str, size: int, offset: int, fh: int) -> bytes:
        # As in sysfs, a read from the start takes a new value, and later reads continue with it.
        if offset == 0 or fh not in self._snapshots:
            with self.mutex:
                folder, name = self._find(path, errno.ENODEV)
                self._snapshots[fh] = folder.read(name)
        return self._snapshots[fh][offset : offset + size]

    def write(self, path: str, data: bytes, offset: int, fh: int) -> int:
        if len(data) > PAGE_BYTES:
            raise invalid("a write may have one page at most")
        with self.mutex:
            folder, name = self._find(path, errno.ENODEV)
            folder.write(name, data)
            self._on_write(path.split("/")[1])
        return len(data)

    def _access(self, path: str) -> Access:
        if path == "/":
            return self._root
        with self.mutex:
            folder, name = self._find(path)
            return folder.files[name] if name else folder.access

    def _find(self, path: str, absent: int = errno.ENOENT) -> tuple[LedFolder, str]:
        led, _, name = path[1:].partition("/")
        folder = self.folders.get(led)
        if not folder or (name and name not in folder.files):
            raise OSError(absent, path)
        return folder, name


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
            self._worker.close(1.0)

    def _start(self) -> None:
        self._ended = threading.Event()
        self._operations.started.clear()
        self._worker = Worker[None]()
        # libfuse moves the whole process to /, which would misplace every relative path.
        with chdir("."):
            self._worker.start("mount", partial(self._run, self._ended))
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
            _log.warning("%s was unmounted, and is mounted again", self._folder)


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

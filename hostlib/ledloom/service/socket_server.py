"""A rig's Unix socket."""

import asyncio
import grp
import logging
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..errors import Error
from ..remote import address
from ..remote.client import reach
from ..system import ACCOUNT
from .connection import MOST_CLIENTS, Attendant, Connection

log = logging.getLogger(__name__)


class SocketServer:
    """`new_attendant` is given each client's process ID."""

    def __init__(self, rig_path: Path, new_attendant: Callable[[int], Attendant]) -> None:
        self._rig_path = rig_path
        self._path = address.own_folder() / address.socket_name(rig_path)
        self._new_attendant = new_attendant
        self._server: asyncio.Server | None = None
        self._clients: set[Connection] = set()
        self._listener: socket.socket | None = None
        try:
            self._listener = _bind(self._path)
            self._leave_given_path()
        except (OSError, Error) as error:
            # The LEDs matter more than the socket.
            self._warn(error)

    async def open(self) -> None:
        """Clients that came earlier have been waiting."""
        if self._listener:
            self._server = await asyncio.get_running_loop().create_unix_server(
                partial(Connection, self._new_attendant, self._clients), sock=self._listener
            )

    def follow_link(self) -> None:
        """After a reload, take the name of the file that the rig's path now leads to."""
        path = self._path.with_name(address.socket_name(self._rig_path))
        if not self._listener or path == self._path:
            return
        try:
            _refuse_if_served(path)
            self._path.rename(path)
            self._path.with_suffix(address.GIVEN_SUFFIX).unlink(missing_ok=True)
            self._path = path
            self._leave_given_path()
        except (OSError, Error) as error:
            self._warn(error)

    async def aclose(self) -> None:
        """Returns once every request has ended, so that none meets a service that is half gone."""
        if self._server:
            self._server.close()
        if self._listener:
            self._listener.close()
            self._listener = None
            for path in (self._path.with_suffix(address.GIVEN_SUFFIX), self._path):
                path.unlink(missing_ok=True)
        while self._clients:
            await asyncio.gather(*(client.aclose() for client in self._clients))

    def _leave_given_path(self) -> None:
        link = self._path.with_suffix(address.GIVEN_SUFFIX)
        link.unlink(missing_ok=True)
        if str(given := self._rig_path.absolute()) != os.path.realpath(given):
            link.symlink_to(given)

    def _warn(self, error: OSError | Error) -> None:
        if isinstance(error, OSError):
            error = Error(
                f"cannot make a socket in {self._path.parent}: {error.strerror or error}; set "
                "LEDLOOM_SOCKETS to a short path that you may write, here and for the clients"
            )
        log.warning("%s: other commands cannot reach this service: %s", self._rig_path, error)


def _bind(path: Path) -> socket.socket:
    _make_folder(path.parent)
    _refuse_if_served(path)
    path.unlink(missing_ok=True)
    group = _shared_group()
    listener = socket.socket(socket.AF_UNIX)
    # Set as the file is made: a later chmod would follow a link that was put in its place.
    umask = os.umask(0o177 if group is None else 0o117)
    try:
        listener.bind(str(path))
        if group is not None and group != path.lstat().st_gid:
            os.lchown(path, -1, group)
        listener.listen(MOST_CLIENTS)
    except BaseException:
        listener.close()
        raise
    finally:
        os.umask(umask)
    return listener


def _refuse_if_served(path: Path) -> None:
    if other := reach(path):
        other.close()
        raise Error("another service runs the same rig file")


def _make_folder(folder: Path) -> None:
    umask = os.umask(0o022)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    finally:
        os.umask(umask)
    # Root may share the system's folder with the installed service.
    owners = {os.geteuid(), folder.parent.stat().st_uid}
    if not any(address.is_folder_of(folder, owner) for owner in owners):
        raise Error(f"{folder} is a link, or another user's; remove it")


def _shared_group() -> int | None:
    """The group ledloom, if this process may give files to it."""
    with suppress(KeyError):
        group = grp.getgrnam(ACCOUNT).gr_gid
        if os.geteuid() == 0 or group in (os.getegid(), *os.getgroups()):
            return group
    return None

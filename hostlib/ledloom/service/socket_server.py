"""A rig's Unix socket. No client can stall the loop, or make it keep many messages.

It uses callbacks, since asyncio's streams and time-outs cost more than the frame that they bring.
"""

import asyncio
import grp
import logging
import os
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Protocol, cast

from ..base.errors import Error, InputError, LinkError
from ..rig.remote import (
    GIVEN_SUFFIX,
    LENGTHS,
    LONGEST_REQUEST_JSON,
    VERSION,
    Fields,
    Message,
    decode,
    encode,
    is_folder_of,
    own_folder,
    reach,
    socket_name,
)
from .alarm import Alarm
from .system import ACCOUNT

MOST_CLIENTS = 32
# For the rest of a request to arrive once it has begun, and for a reply to be taken.
SLOWEST_MESSAGE_S = 10.0
# As many as a client sends before it reads a reply.
_REQUESTS_IN_A_TURN = 2

_log = logging.getLogger(__name__)


class Attendant(Protocol):
    """Answers one client."""

    def longest_data(self) -> int:
        """The most bytes that a request may bring beside its JSON."""

    def answer(self, request: Fields, data: bytes) -> Message | Awaitable[Message]: ...

    def close(self) -> None: ...


class Connection(asyncio.Protocol):
    """It is among `clients` until its client has left and its last request has ended."""

    def __init__(
        self, new_attendant: Callable[[int], Attendant], clients: set["Connection"]
    ) -> None:
        self._new_attendant, self._clients = new_attendant, clients
        self._loop = asyncio.get_running_loop()
        self._unread = bytearray()
        self._pending: asyncio.Future[Message] | None = None
        self._is_writing = self._has_begun = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if len(self._clients) >= MOST_CLIENTS:
            self._refuse(LinkError(f"the service already has {MOST_CLIENTS} clients"))
            return
        self._transport.set_write_buffer_limits(0)
        self._patience = Alarm(self._loop, self._transport.abort)
        # The peer's credentials start with its process ID.
        pid = transport.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED)
        self._attendant = self._new_attendant(pid)
        self._clients.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        if self in self._clients and not self._pending:
            self._clients.remove(self)
            self._patience.set(None)
            self._attendant.close()

    def data_received(self, data: bytes) -> None:
        self._unread += data
        self._go_on()

    def pause_writing(self) -> None:
        self._is_writing = True
        self._patience.set(SLOWEST_MESSAGE_S)

    def resume_writing(self) -> None:
        self._is_writing = False
        self._patience.set(None)
        self._loop.call_soon(self._go_on)

    async def aclose(self) -> None:
        self._transport.abort()
        if pending := self._pending:
            pending.cancel()
            await asyncio.wait([pending])
        self.connection_lost(None)

    def _go_on(self) -> None:
        for _ in range(_REQUESTS_IN_A_TURN):
            if self._transport.is_closing():
                return
            if self._pending or self._is_writing:
                if self._unread:
                    self._transport.pause_reading()
                return
            self._reply(self._answer_next)
            if self._has_begun or not self._unread:
                self._transport.resume_reading()
                return
        # Requests that are already waiting must not keep the loop from its other work.
        self._transport.pause_reading()
        self._loop.call_soon(self._go_on)

    def _answer_next(self) -> Message | None:
        if not (message := self._take_request()):
            if self._unread and not self._has_begun:
                self._has_begun = True
                self._patience.set(SLOWEST_MESSAGE_S)
            return None
        self._has_begun = False
        self._patience.set(None)
        answer = self._attendant.answer(*message)
        if isinstance(answer, tuple):
            return answer
        self._pending = asyncio.ensure_future(answer)
        self._pending.add_done_callback(self._finish)
        return None

    def _take_request(self) -> Message | None:
        unread = self._unread
        if len(unread) < LENGTHS.size:
            return None
        text_length, data_length = LENGTHS.unpack_from(unread)
        if text_length > LONGEST_REQUEST_JSON or data_length > self._attendant.longest_data():
            raise ValueError("it is longer than a frame of the rig that the service has")
        middle = LENGTHS.size + text_length
        if len(unread) < (end := middle + data_length):
            return None
        message = bytes(unread[:end])
        del unread[:end]
        request = decode(message[LENGTHS.size : middle])
        if request.get("version") != VERSION:
            raise ValueError(
                "this program and the running service are from different releases of ledloom; "
                "restart whichever was started before the upgrade"
            )
        return request, message[middle:]

    def _finish(self, done: asyncio.Future[Message]) -> None:
        self._pending = None
        try:
            if not done.cancelled():
                self._reply(done.result)
                self._go_on()
        finally:
            if self._transport.is_closing():
                self.connection_lost(None)

    def _reply(self, answer: Callable[[], Message | None]) -> None:
        try:
            if not (found := answer()):
                return
            reply = encode(*found)
        except Error as error:
            reply = _refusal(error)
        except ValueError as error:
            self._refuse(InputError(f"the service cannot read this request: {error}"))
            return
        except BaseException:
            self._transport.abort()
            raise
        if not self._transport.is_closing():
            self._transport.write(reply)

    def _refuse(self, error: Error) -> None:
        self._transport.write(_refusal(error))
        self._transport.abort()


def _refusal(error: Error) -> bytes:
    kind = next(kind for kind in type(error).__mro__ if kind.__module__ == Error.__module__)
    return encode({"error": str(error), "kind": kind.__name__})


class SocketServer:
    """`new_attendant` is given each client's process ID."""

    def __init__(self, rig_path: Path, new_attendant: Callable[[int], Attendant]) -> None:
        self._rig_path = rig_path
        self._path = own_folder() / socket_name(rig_path)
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
        path = self._path.with_name(socket_name(self._rig_path))
        if not self._listener or path == self._path:
            return
        try:
            _refuse_if_served(path)
            self._path.rename(path)
            self._path.with_suffix(GIVEN_SUFFIX).unlink(missing_ok=True)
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
            for path in (self._path.with_suffix(GIVEN_SUFFIX), self._path):
                path.unlink(missing_ok=True)
        while self._clients:
            await asyncio.gather(*(client.aclose() for client in self._clients))

    def _leave_given_path(self) -> None:
        link = self._path.with_suffix(GIVEN_SUFFIX)
        link.unlink(missing_ok=True)
        if str(given := self._rig_path.absolute()) != os.path.realpath(given):
            link.symlink_to(given)

    def _warn(self, error: OSError | Error) -> None:
        if isinstance(error, OSError):
            error = Error(
                f"cannot make a socket in {self._path.parent}: {error.strerror or error}; set "
                "LEDLOOM_SOCKETS to a short path that you may write, here and for the clients"
            )
        _log.warning("%s: other commands cannot reach this service: %s", self._rig_path, error)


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
    if not any(is_folder_of(folder, owner) for owner in owners):
        raise Error(f"{folder} is a link, or another user's; remove it")


def _shared_group() -> int | None:
    """The group ledloom, if this process may give files to it."""
    with suppress(KeyError):
        group = grp.getgrnam(ACCOUNT).gr_gid
        if os.geteuid() == 0 or group in (os.getegid(), *os.getgroups()):
            return group
    return None

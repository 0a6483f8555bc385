"""A connection to the service that runs one rig file."""

import logging
import socket
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from ..errors import DeviceError, Error, InputError, LinkError
from . import address
from .messages import LENGTHS, VERSION, Fields, decode, encode

_log = logging.getLogger(__name__)

PATIENCE_S = 30.0
_LONGEST_REPLY = 1 << 26
_ERRORS = {kind.__name__: kind for kind in (DeviceError, InputError, LinkError)}


class Client:
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._replies = connection.makefile("rb")

    def request(
        self, do: str, data: bytes = b"", *, may_take_long: bool = False, **fields: object
    ) -> tuple[Fields, bytes]:
        try:
            self._socket.settimeout(None if may_take_long else PATIENCE_S)
            # A service that turns a client away says why, and does not wait for its request.
            with suppress(BrokenPipeError):
                message = encode({"version": VERSION, "do": do, **fields}, data)
                self._socket.sendall(message, socket.MSG_NOSIGNAL)
            text_length, data_length = LENGTHS.unpack(self._read(LENGTHS.size))
            reply, data = decode(self._read(text_length)), self._read(data_length)
        except BaseException as error:
            # Its reply may still come, and would be taken for that of the next request.
            self.close()
            if isinstance(error, TimeoutError):
                raise LinkError(
                    f"the service has not answered for {PATIENCE_S:g} s; it may be stopped, or "
                    "short of CPU time"
                ) from None
            if isinstance(error, OSError | ValueError):
                raise LinkError("the service has gone; connect again once it is back") from None
            raise
        if "error" in reply:
            raise _ERRORS.get(str(reply.get("kind")), Error)(reply["error"])
        return reply, data

    @property
    def is_closed(self) -> bool:
        return self._replies.closed

    def close(self) -> None:
        self._replies.close()
        self._socket.close()

    def _read(self, length: int) -> bytes:
        if length > _LONGEST_REPLY or len(data := self._replies.read(length)) < length:
            raise ValueError("the reply is cut short")
        return data


def find_service(rig_path: Path) -> Client | None:
    """None if no service runs this rig file."""
    for path in address.sockets_for(rig_path):
        try:
            if client := reach(path):
                _log.debug("a service runs %s, and listens at %s", rig_path, path)
                return client
        except PermissionError:
            raise LinkError(
                f"a service runs {rig_path}, and this user may not talk to it; use sudo, or run "
                "`sudo usermod -aG ledloom USER` and log in again"
            ) from None
    return None


def statuses() -> Iterator[tuple[Path, Fields | Error | PermissionError]]:
    """Each service's socket, with what the service says of its rig or why it could not be asked."""
    for path in address.all_sockets():
        try:
            if client := reach(path):
                with closing(client):
                    yield path, client.request("status")[0]
        except (Error, PermissionError) as error:
            yield path, error


def reach(path: Path) -> Client | None:
    """None if nothing listens there, as after a service was killed. Raises `PermissionError`."""
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(PATIENCE_S)
        connection.connect(str(path))
    except OSError as error:
        connection.close()
        if isinstance(error, BlockingIOError | TimeoutError):
            raise LinkError("the service takes no connections at the moment") from None
        if isinstance(error, PermissionError):
            raise
        return None
    return Client(connection)

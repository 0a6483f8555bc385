"""The running service's socket: where it is, what travels on it, and a client for it.

A socket is named after the real path of the file that its service has read. Beside it, a link leads
to the path that the service was given, which may have been pointed at another file since.

A message is two lengths, a JSON object and some bytes. Each request gets one reply, in order.

| `do` | The request has | The reply has |
|---|---|---|
| open | | `devices` as [name, part, channels, max_level], and their levels as the bytes |
| show | `devices` alike, and for each its levels and which of them count | `hidden` devices |
| dim | a new `dimmer` and `fade_s`, or nothing | the `dimmer` |
| relight | | nothing; each LED takes its channels back from the clients |
| save | | nothing, once the dimmer is on the disk |
| operate | a `device`, and the name of an `operation` | its `result` |
| wait | | nothing, once the boards that answer show all that was sent |
| examine | | the doctor's `checks` |
| status, reload | | what `ledloom list` shows; or nothing |

Each request has the `version`, which changes with any of this. A reply that has `error` also has
its `kind`.

`show` may also set the `dimmer`, and its reply has that. The replies to `show` and `wait` say in
`absent`, for each board, why it cannot be reached.

In `show`, `spans` may limit a device to a first channel and a count. A channel counts if its byte
is not 0. With `DRAWN`, it is part of a picture drawn at its device's value in `brightness`.

For each device, `show` may list in `configure` the keys of each call of that method, and the reply
to `open` has in `settings` what such calls have changed.
"""

import dataclasses
import hashlib
import json
import logging
import os
import socket
import stat
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ..base.errors import DeviceError, Error, InputError, LinkError
from ..chips.settings import Settings

_log = logging.getLogger(__name__)

SYSTEM_FOLDER = Path("/run/ledloom/.sockets")
GIVEN_SUFFIX = ".rig"

VERSION = 2
LENGTHS = struct.Struct("<II")
LONGEST_REQUEST_JSON = 1 << 17
LEVEL_TYPE = "<u2"
BYTES_PER_SHOWN_CHANNEL = 3
DRAWN = 2
LONGEST_FADE_S = 86_400

Fields = dict[str, Any]
Message = tuple[Fields, bytes]

PATIENCE_S = 30.0
_LONGEST_REPLY = 1 << 26
_ERRORS = {kind.__name__: kind for kind in (DeviceError, InputError, LinkError)}


def socket_name(rig_path: Path) -> str:
    return hashlib.sha256(os.fsencode(os.path.realpath(rig_path))).hexdigest()[:16]


def sockets_for(rig_path: Path) -> Iterator[Path]:
    """Where the service of this rig file may listen, the likeliest first."""
    real_path = os.path.realpath(rig_path)
    for folder in _folders(rig_path):
        given = {}
        for link in folder.glob(f"*{GIVEN_SUFFIX}"):
            with suppress(OSError):
                given[link.with_suffix("")] = link.readlink()
        yield from (each for each, path in given.items() if path == rig_path.absolute())
        yield folder / socket_name(rig_path)
        yield from (each for each, path in given.items() if os.path.realpath(path) == real_path)


def all_sockets() -> list[Path]:
    return [path for folder in _folders() for path in sorted(folder.glob("*")) if not path.suffix]


def own_folder() -> Path:
    """Where this process puts its sockets. The folder may not exist yet."""
    if chosen := os.environ.get("LEDLOOM_SOCKETS"):
        return Path(chosen)
    if os.geteuid() == 0 or os.access(SYSTEM_FOLDER.parent, os.W_OK):
        return SYSTEM_FOLDER
    return _folder_of(os.geteuid())


def _folders(rig_path: Path | None = None) -> Iterator[Path]:
    """Where to look for a service: the system's, this user's, and that of the rig file's owner."""
    if chosen := os.environ.get("LEDLOOM_SOCKETS"):
        yield Path(chosen)
        return
    yield SYSTEM_FOLDER
    users = [os.geteuid()]
    with suppress(OSError):
        users += [rig_path.stat().st_uid] if rig_path else []
    for user in dict.fromkeys(users):
        if is_folder_of(folder := _folder_of(user), user):
            yield folder


def is_folder_of(path: Path, user: int) -> bool:
    """Anyone can make a name in /tmp, so the name alone proves nothing."""
    with suppress(OSError):
        status = path.lstat()
        return stat.S_ISDIR(status.st_mode) and status.st_uid == user
    return False


def _folder_of(user: int) -> Path:
    # Not the user's runtime folder, which the group cannot enter and a logout removes.
    return Path(f"/tmp/ledloom-{user}")


def encode(fields: Fields, data: bytes = b"") -> bytes:
    text = json.dumps(fields).encode()
    return LENGTHS.pack(len(text), len(data)) + text + data


def decode(text: bytes) -> Fields:
    """Raises `ValueError` for anything but a JSON object."""
    try:
        fields = json.loads(text)
    except RecursionError:
        fields = None
    if not isinstance(fields, dict):
        raise ValueError("it is no JSON object")
    return fields


def shape_of(name: str, settings: Settings) -> list[object]:
    """What both sides must agree on, for levels to mean the same."""
    return [name, settings.part, settings.channels, settings.max_level]


def changed_values(settings: Settings, before: Settings) -> Fields:
    values = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    return {name: value for name, value in values.items() if value != getattr(before, name)}


def with_values(settings: Settings, values: Fields) -> Settings:
    """The reverse of `changed_values`, after JSON has made a list of each kind of tuple."""
    for name, value in values.items():
        if isinstance(value, list):
            kind = type(getattr(settings, name))
            value = tuple(value) if kind is tuple else kind(*value)
        settings = dataclasses.replace(settings, **{name: value})
    return settings


class Client:
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._replies = connection.makefile("rb")
        self._unanswered = 0

    def request(
        self, do: str, data: bytes = b"", *, may_take_long: bool = False, **fields: object
    ) -> Message:
        return self._exchange(do, data, fields, None if may_take_long else PATIENCE_S, 0)

    def post(self, do: str, data: bytes, **fields: object) -> Message:
        """Like `request`, but the reply is that to the `post` before, or else empty."""
        return self._exchange(do, data, fields, PATIENCE_S, 1)

    def _exchange(
        self, do: str, data: bytes, fields: Fields, patience_s: float | None, may_lag: int
    ) -> Message:
        reply: Message = {}, b""
        try:
            if patience_s != self._socket.gettimeout():
                self._socket.settimeout(patience_s)
            self._unanswered += 1
            try:
                message = encode({"version": VERSION, "do": do, **fields}, data)
                self._socket.sendall(message, socket.MSG_NOSIGNAL)
            except BrokenPipeError:
                may_lag = 0  # a service that turns a client away has said why
            while self._unanswered > may_lag and "error" not in reply[0]:
                reply = self._read_reply()
            if "error" in reply[0] and self._unanswered:
                # Or else the next call would raise for the same cause.
                self._read_reply()
        except BaseException as error:
            # Its reply may still come, and would be taken for that of the next request.
            self.close()
            if isinstance(error, TimeoutError):
                raise LinkError(
                    f"the service has not answered for {PATIENCE_S:g} s; it may be stopped, or "
                    "short of CPU time"
                ) from None
            if not isinstance(error, OSError | ValueError):
                raise
            if "error" not in reply[0]:
                raise LinkError("the service has gone; connect again once it is back") from None
        if "error" in reply[0]:
            raise _ERRORS.get(str(reply[0].get("kind")), Error)(reply[0]["error"])
        return reply

    @property
    def is_closed(self) -> bool:
        return self._replies.closed

    def close(self) -> None:
        self._replies.close()
        self._socket.close()

    def _read_reply(self) -> Message:
        text_length, data_length = LENGTHS.unpack(self._read(LENGTHS.size))
        self._unanswered -= 1
        return decode(self._read(text_length)), self._read(data_length)

    def _read(self, length: int) -> bytes:
        if length > _LONGEST_REPLY or len(data := self._replies.read(length)) < length:
            raise ValueError("the reply is cut short")
        return data


def find_service(rig_path: Path) -> Client | None:
    """None if no service runs this rig file."""
    for path in sockets_for(rig_path):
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
    for path in all_sockets():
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

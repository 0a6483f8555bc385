"""One client of a rig's socket. It cannot stall the loop, or make it keep many messages.

It uses callbacks, since asyncio's streams and time-outs cost more than the frame that they bring.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from typing import Protocol, cast

from ..errors import Error, InputError, LinkError
from ..remote.messages import LENGTHS, LONGEST_REQUEST_JSON, VERSION, Fields, decode, encode
from .inputs.alarm import Alarm

MOST_CLIENTS = 32
# For the rest of a request to arrive once it has begun, and for a reply to be taken.
SLOWEST_MESSAGE_S = 10.0

Answer = tuple[Fields, bytes]


class Attendant(Protocol):
    """Answers one client."""

    def longest_data(self) -> int:
        """The most bytes that a request may bring beside its JSON."""

    def answer(self, request: Fields, data: bytes) -> Answer | Awaitable[Answer]: ...

    def close(self) -> None: ...


class Connection(asyncio.Protocol):
    """It is among `clients` until its client has left and its last request has ended."""

    def __init__(
        self, new_attendant: Callable[[int], Attendant], clients: set["Connection"]
    ) -> None:
        self._new_attendant, self._clients = new_attendant, clients
        self._loop = asyncio.get_running_loop()
        self._unread = bytearray()
        self._pending: asyncio.Future[Answer] | None = None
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
        if self._transport.is_closing():
            return
        if self._pending or self._is_writing:
            self._transport.pause_reading()
        else:
            self._reply(self._answer_next)

    def _answer_next(self) -> Answer | None:
        if not (message := self._take_request()):
            self._transport.resume_reading()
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

    def _take_request(self) -> tuple[Fields, bytes] | None:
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

    def _finish(self, done: asyncio.Future[Answer]) -> None:
        self._pending = None
        try:
            if not done.cancelled():
                self._reply(done.result)
        finally:
            if self._transport.is_closing():
                self.connection_lost(None)

    def _reply(self, answer: Callable[[], Answer | None]) -> None:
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
        if self._unread or not self._transport.is_reading():
            # Requests that are already waiting must not keep the loop from its other work.
            self._transport.pause_reading()
            self._loop.call_soon(self._go_on)

    def _refuse(self, error: Error) -> None:
        self._transport.write(_refusal(error))
        self._transport.abort()


def _refusal(error: Error) -> bytes:
    kind = next(kind for kind in type(error).__mro__ if kind.__module__ == Error.__module__)
    return encode({"error": str(error), "kind": kind.__name__})

"""A UDP socket on the loop, shared by all the inputs that name its address and port."""

import errno
import logging
import socket
from asyncio import AbstractEventLoop
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...errors import Error, InputError
from ...rigfile.inputs import InputConfig
from .receiver import Address, Dropped, Receiver

log = logging.getLogger(__name__)

LARGEST_DATAGRAM = 65535
# The only queue, so this bounds what a flood can cost. Linux lowers it to net.core.rmem_max.
QUEUE_BYTES = 1 << 20
# After this many, the rest of the service has its turn.
PACKETS_PER_TURN = 128
# With this option, each datagram comes with the count of those dropped before it: socket(7).
_SO_RXQ_OVFL = 40
_DROPS_BYTES = socket.CMSG_SPACE(4)

_CURES = {
    errno.EADDRINUSE: "stop the program that has the port (`ss -ulp` names it), or set `port`",
    errno.EADDRNOTAVAIL: "`bind` must be one of this computer's addresses, which `ip addr` lists",
    errno.EACCES: "choose a `port` from 1024 up",
}


class _Listener:
    def __init__(self, config: InputConfig, loop: AbstractEventLoop) -> None:
        self.receivers: list[Receiver] = []
        self._loop = loop
        self._warned: set[str] = set()
        self._drops: object = []
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, QUEUE_BYTES)
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
            self._socket.bind((config.bind, config.port))
        except OSError as error:
            self._socket.close()
            raise Error(
                f"inputs.{config.protocol} cannot listen on {config.bind}:{config.port}: "
                f"{error.strerror}; {_CURES.get(error.errno or 0, 'check `bind` and `port`')}"
            ) from None
        self._socket.setblocking(False)
        loop.add_reader(self._socket, self._read)

    def close(self) -> None:
        self._loop.remove_reader(self._socket)
        self._socket.close()

    def _read(self) -> None:
        for _ in range(PACKETS_PER_TURN):
            try:
                packet, drops, _, sender = self._socket.recvmsg(LARGEST_DATAGRAM, _DROPS_BYTES)
            except BlockingIOError:
                break
            # DDP counts only to 15, so it cannot tell of every loss. A full queue's, Linux can.
            if drops != self._drops:
                self._drops = drops
                for receiver in self.receivers:
                    receiver.note_loss()
            self._dispatch(packet, sender)
        for receiver in self.receivers:
            receiver.deliver()

    def _dispatch(self, packet: bytes, sender: Address) -> None:
        drops = []
        for receiver in self.receivers:
            try:
                for reply in receiver.receive(packet, sender):
                    with suppress(OSError):  # whoever asked will ask again
                        self._socket.sendto(reply, sender)
            except Dropped as drop:
                drops.append((drop.counter, drop.reason))
        if len(drops) < len(self.receivers):
            return
        counter, reason = drops[0]
        if reason and counter not in self._warned:
            self._warned.add(counter)
            log.warning(
                "%s: dropped a packet from %s: %s. Any more like it are only counted.",
                self.receivers[0].title,
                sender[0],
                reason,
            )


_listeners: dict[tuple[AbstractEventLoop, str, int], _Listener] = {}


@contextmanager
def listening(receiver: Receiver, loop: AbstractEventLoop) -> Iterator[None]:
    """Pass `receiver` every datagram for its address and port."""
    config = receiver.config
    key = loop, config.bind, config.port
    if key not in _listeners:
        _listeners[key] = _Listener(config, loop)
    listener = _listeners[key]
    if listener.receivers and (other := listener.receivers[0]).title != receiver.title:
        raise InputError(
            f"{other.title} and {receiver.title} cannot share port {config.port}; choose another"
        )
    listener.receivers.append(receiver)
    try:
        receiver.open()
        devices = ", ".join(config.devices)
        log.info("%s on %s:%d drives %s", receiver.title, config.bind, config.port, devices)
        yield
    finally:
        listener.receivers.remove(receiver)
        if not listener.receivers:
            _listeners.pop(key).close()

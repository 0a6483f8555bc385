"""A UDP socket on the loop, shared by all the inputs that name its address and port."""

import logging
import socket
from asyncio import AbstractEventLoop
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from ...errors import InputError
from ...rigfile.inputs import InputConfig
from .ports import open_port
from .receiver import Address, Dropped, Receiver

log = logging.getLogger(__name__)

LARGEST_DATAGRAM = 65535
# After this many, the rest of the service has its turn.
PACKETS_PER_TURN = 128
_DROPS_BYTES = socket.CMSG_SPACE(4)


class _Listener:
    def __init__(self, config: InputConfig, loop: AbstractEventLoop) -> None:
        self.receivers: list[Receiver] = []
        self._warned: set[str] = set()
        with ExitStack() as resources:
            self._sockets = open_port(config, resources)
            self._drops: dict[socket.socket, object] = {udp: [] for udp in self._sockets}
            for count, udp in enumerate(self._sockets, start=1):
                # Unicast data is read before the broadcast that says to show it.
                loop.add_reader(udp, self._read, self._sockets[:count])
                resources.callback(loop.remove_reader, udp)
            self._resources = resources.pop_all()

    def close(self) -> None:
        self._resources.close()

    def _read(self, sockets: list[socket.socket]) -> None:
        for udp in sockets:
            known_drops = self._drops[udp]
            for _ in range(PACKETS_PER_TURN):
                try:
                    packet, drops, _, sender = udp.recvmsg(LARGEST_DATAGRAM, _DROPS_BYTES)
                except BlockingIOError:
                    break
                # DDP counts only to 15, so it cannot tell of every loss. A full queue's, Linux can.
                if drops != known_drops:
                    known_drops = self._drops[udp] = drops
                    for receiver in self.receivers:
                        receiver.note_loss()
                self._dispatch(packet, sender)
        for receiver in self.receivers:
            receiver.deliver()

    def _dispatch(self, packet: bytes, sender: Address) -> None:
        drops = []
        for receiver in self.receivers:
            try:
                for reply, destination in receiver.receive(packet, sender):
                    with suppress(OSError):  # whoever asked will ask again
                        self._sockets[-1].sendto(reply, destination)
            except Dropped as drop:
                drops.append((drop.counter, "" if drop.is_usual else drop.reason))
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
    receiver.port_mates = listener.receivers
    try:
        receiver.open()
        devices = ", ".join(config.devices)
        log.info("%s on %s:%d drives %s", receiver.title, config.bind, config.port, devices)
        yield
    finally:
        listener.receivers.remove(receiver)
        if not listener.receivers:
            _listeners.pop(key).close()

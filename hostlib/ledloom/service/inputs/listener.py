"""UDP ports on the loop. Inputs and local senders share them, but another service may not."""

import errno
import logging
import os
import socket
import time
from asyncio import AbstractEventLoop
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...base.errors import Error, InputError
from ...rigfile.inputs import EVERY_ADDRESS, LOOPBACK, InputConfig
from .receiver import Address, Dropped, Receiver

# The only queue, so this bounds what a flood can cost. Linux lowers it to net.core.rmem_max.
QUEUE_BYTES = 1 << 20
# With this option, each datagram comes with the count of those dropped before it: socket(7).
_SO_RXQ_OVFL = 40

_CURES = {
    errno.EADDRINUSE: "stop the program that has the port (`ss -ulp` names it), or set `port`",
    errno.EADDRNOTAVAIL: "`bind` must be one of this computer's addresses, which `ip addr` lists",
    errno.EACCES: "choose a `port` from 1024 up",
}

_log = logging.getLogger(__name__)

LARGEST_DATAGRAM = 65535
# After this many, the rest of the service has its turn.
PACKETS_PER_TURN = 128
_GATHER_S = 0.0002
_DROPS_BYTES = socket.CMSG_SPACE(4)


def open_port(config: InputConfig, resources: ExitStack) -> list[socket.socket]:
    """The sockets to read, which `resources` closes."""
    # Of two sockets on 0.0.0.0, Linux gives unicast to the later one. A local sender that starts
    # after us would get its own packets, unless we have the exact address too.
    addresses = [LOOPBACK, EVERY_ADDRESS] if config.bind == EVERY_ADDRESS else [config.bind]
    try:
        _claim(config.bind, config.port, resources)
        return [_bind(address, config.port, resources) for address in addresses]
    except OSError as error:
        raise Error(
            f"inputs.{config.protocol} cannot listen on {config.bind}:{config.port}: "
            f"{error.strerror}; {_CURES.get(error.errno or 0, 'check `bind` and `port`')}"
        ) from None


def _bind(address: str, port: int, resources: ExitStack) -> socket.socket:
    udp = resources.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, QUEUE_BYTES)
    udp.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
    udp.bind((address, port))
    udp.setblocking(False)
    return udp


def _claim(address: str, port: int, resources: ExitStack) -> None:
    """With SO_REUSEADDR, Linux would let a second service take our packets in silence.

    So each holds an abstract Unix name. Like a port, that belongs to the network namespace, is the
    same for all users, and is freed when its process dies.
    """
    prefix = f"ledloom/udp/{port}/"
    claim = resources.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_STREAM))
    claim.bind(f"\0{prefix}{address}")
    # Looking after binding, two that start together cannot both miss each other.
    lines = Path("/proc/self/net/unix").read_text("latin-1").split("\n")
    held = {line.partition(f" @{prefix}")[2] for line in lines} - {"", address}
    if EVERY_ADDRESS in held or (held and address == EVERY_ADDRESS):
        raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))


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
        # Waking for each packet costs more than handling it, so the rest of a frame may gather.
        if self._drain(sockets) and any(receiver.is_amid_frame for receiver in self.receivers):
            time.sleep(_GATHER_S)
            self._drain(sockets)
        for receiver in self.receivers:
            receiver.deliver()

    def _drain(self, sockets: list[socket.socket]) -> bool:
        """Whether that has emptied them."""
        emptied = 0
        for udp in sockets:
            known_drops = self._drops[udp]
            for _ in range(PACKETS_PER_TURN):
                try:
                    packet, drops, _, sender = udp.recvmsg(LARGEST_DATAGRAM, _DROPS_BYTES)
                except BlockingIOError:
                    emptied += 1
                    break
                # DDP counts only to 15, so it cannot tell of every loss. A full queue's, Linux can.
                if drops != known_drops:
                    known_drops = self._drops[udp] = drops
                    for receiver in self.receivers:
                        receiver.note_loss()
                self._dispatch(packet, sender)
        return emptied == len(sockets)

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
            _log.warning(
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
        _log.info("%s on %s:%d drives %s", receiver.title, config.bind, config.port, devices)
        yield
    finally:
        listener.receivers.remove(receiver)
        if not listener.receivers:
            _listeners.pop(key).close()

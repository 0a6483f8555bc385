"""Art-Net 4: ArtDmx, ArtSync and ArtPoll. Art-Net is designed by, and the copyright of, Artistic
Licence Engineering Ltd."""

import math
import socket
import struct
from functools import cached_property
from itertools import groupby, islice, takewhile

from ...rigfile.inputs import FULL_UNIVERSE
from .frames import BRIEF_S
from .receiver import LATE, OVERRULED, Address, Dropped, Replies, unused
from .sources import Sender
from .universes import UniverseReceiver

_ID = b"Art-Net\0"
_POLL, _POLL_REPLY, _DMX, _SYNC = 0x2000, 0x2100, 0x5000, 0x5200
_OPCODE = struct.Struct("<8xH")
_SHORTEST_PACKET = 14
# Sequence, port address, and the length's two bytes, which alone come high byte first.
_DMX_HEADER = struct.Struct("<12xBxHBB")
# Flags, and the top and bottom of the port addresses that a targeted poll asks about.
_TARGETED_POLL = struct.Struct(">12xBxHH")
_TARGETED = 0x20
# ID, opcode, address, port, net, subnet, OEM, status 1, short name, long name, report, ports, port
# types, good output, output switches, bind address, bind index, status 2. The rest is zero.
_REPLY = struct.Struct("<8sH4sH2xBB2sxB2x18s64s64sxB4s4x4s4x4s13x4sBB26x")
_UNKNOWN_OEM = b"\x00\xff"
_INDICATORS_NORMAL_AND_SET_LOCALLY = 0xD0
_FIFTEEN_BIT_ADDRESSES = 0x08
_OUTPUT = _TRANSMITTING = 0x80
_PORTS_PER_REPLY = 4
_BIND_INDICES = 255
_STANDARD_PORT = 6454

_SYNC_MEMORY_S = 4.0


class ArtNetReceiver(UniverseReceiver):
    title = "Art-Net"
    source_memory_s = 5.0  # a still picture may be repeated only every 4 s

    @cached_property
    def pages(self) -> list[list[int]]:
        """The universes of each reply, which share all but the last four bits of their numbers."""
        pages = groupby(self._universes, lambda universe: universe // _PORTS_PER_REPLY)
        return [list(page) for _, page in islice(pages, _BIND_INDICES)]

    def _forget(self) -> None:
        super()._forget()
        self._sender: Address | None = None
        self._synchronised_at = -math.inf

    def _handle(self, packet: bytes, sender: Address) -> Replies:
        if len(packet) < _SHORTEST_PACKET or not packet.startswith(_ID):
            raise Dropped("malformed", "it has no Art-Net header")
        (opcode,) = _OPCODE.unpack_from(packet)
        if opcode == _POLL:
            return self._answer_poll(packet, sender)
        if opcode == _DMX:
            self._take_dmx(packet, sender)
        elif opcode == _SYNC and self._is_driving(sender):
            self._synchronised_at = self._now()
            self._finish()
        else:
            raise unused("it is no ArtDmx, ArtSync or ArtPoll")
        return ()

    def _is_driving(self, sender: Address) -> bool:
        """By address alone: a controller may broadcast its ArtSync from another socket."""
        return self._sender is not None and self._sender[0] == sender[0]

    def _take_dmx(self, packet: bytes, sender: Address) -> None:
        if len(packet) <= _DMX_HEADER.size:
            raise Dropped("malformed", "it is an ArtDmx with no data")
        sequence, universe, length_high, length_low = _DMX_HEADER.unpack_from(packet)
        length = length_high << 8 | length_low
        slots = packet[_DMX_HEADER.size : _DMX_HEADER.size + length]
        # Hyperion rounds the length up to an even number, or to the end of a fixture past 512.
        is_rounded = length == len(slots) + len(slots) % 2 or len(slots) == FULL_UNIVERSE
        if not 1 <= len(slots) <= FULL_UNIVERSE or not (length == len(slots) or is_rounded):
            raise Dropped("malformed", f"it announces {length} slots, which it cannot hold")
        self._check_universe(universe, len(slots))
        source = Sender(*sender)
        if sequence and self._sources_of(universe).is_late(source, sequence, self._now()):
            raise unused(LATE)
        if (merged := self._merge(universe, source, slots, sequence or None)) is None:
            raise unused(OVERRULED)
        if not self._is_driving(sender):
            self._synchronised_at = -math.inf
        self._sender = sender
        synchronised = self._now() - self._synchronised_at < _SYNC_MEMORY_S
        self._write(universe, merged, None if synchronised else BRIEF_S, sequence)

    def _answer_poll(self, packet: bytes, sender: Address) -> Replies:
        """Controllers send a universe only to the nodes that list it here."""
        if len(packet) >= _TARGETED_POLL.size:
            flags, top, bottom = _TARGETED_POLL.unpack_from(packet)
            if flags & _TARGETED and (top < self._universes[0] or bottom > self._universes[-1]):
                raise unused("it polls other universes")
        self._ration_answers()
        address = _address_towards(sender, self.config.bind)
        # Controllers tell a node's replies apart by their numbers, so the port's inputs count on.
        earlier = takewhile(lambda mate: mate is not self, self.port_mates)
        first = 1 + sum(len(mate.pages) for mate in earlier if isinstance(mate, ArtNetReceiver))
        replies = [
            self._reply(address, index, page)
            for index, page in zip(range(first, _BIND_INDICES + 1), self.pages, strict=False)
        ]
        # Some controllers poll from any port, and listen on the standard one.
        destinations = [sender]
        standard = sender[0], _STANDARD_PORT
        if standard not in (sender, (socket.inet_ntoa(address), self.config.port)):
            destinations.append(standard)
        return [(reply, destination) for destination in destinations for reply in replies]

    def _reply(self, address: bytes, index: int, universes: list[int]) -> bytes:
        name = f"ledloom: {', '.join(self.config.devices)}".encode("ascii", "replace")
        return _REPLY.pack(
            _ID,
            _POLL_REPLY,
            address,
            self.config.port,
            universes[0] >> 8,
            universes[0] >> 4 & 0xF,
            _UNKNOWN_OEM,
            _INDICATORS_NORMAL_AND_SET_LOCALLY,
            b"ledloom",
            name[:63],
            b"#0001 [0000] Running",
            len(universes),
            bytes([_OUTPUT] * len(universes)),
            bytes(_TRANSMITTING * (universe in self._lit) for universe in universes),
            bytes(universe & 0xF for universe in universes),
            address,
            index,
            _FIFTEEN_BIT_ADDRESSES,
        )


def _address_towards(peer: Address, bind: str) -> bytes:
    """Our address as `peer` sees it. Connecting a UDP socket finds a route, and sends nothing."""
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((bind, 0))
            probe.connect(peer)
            return socket.inet_aton(probe.getsockname()[0])
    except OSError:
        raise unused("there is no way back for the answer") from None

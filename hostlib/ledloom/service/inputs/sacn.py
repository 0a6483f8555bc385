"""Streaming ACN (ANSI E1.31-2018).

Linux hands a group's datagrams to any socket that is bound to 0.0.0.0 and their port, whichever
socket joined. So these only hold memberships, and all the packets stay in order in one queue.
"""

import errno
import logging
import socket
import struct

from ...base.errors import Error
from ...rigfile.inputs import FULL_UNIVERSE
from .frames import BRIEF_S, PATIENT_S
from .receiver import LATE, OVERRULED, Address, Dropped, Replies, unused
from .sources import Sender
from .universes import UniverseReceiver

_log = logging.getLogger(__name__)

# Preamble, root vector, the source's ID and framing vector. The layers' lengths are redundant.
_ROOT = struct.Struct(">16s2xI16s2xI")
# After the source's name: priority, synchronisation address, sequence, options and universe; then
# the DMP layer's fixed fields, the number of values, and the first of them, which is a start code.
_DATA = struct.Struct(">64xBHBBH2x6sHB")
_SYNC = struct.Struct(">xH2x")

_PREAMBLE = b"\x00\x10\x00\x00ASC-E1.17\x00\x00\x00"
_DATA_VECTORS, _SYNC_VECTORS, _DISCOVERY_VECTORS = (4, 2), (8, 1), (8, 2)
_SET_PROPERTIES = b"\x02\xa1\x00\x00\x00\x01"
_PREVIEW, _TERMINATED, _FORCE_SYNCHRONISATION = 0x80, 0x40, 0x20
_LEVELS_START_CODE = 0
_HIGHEST_PRIORITY = 200
_DATA_LOSS_S = 2.5

MOST_SYNC_ADDRESSES = 8


class Groups:
    def __init__(self, interface: str) -> None:
        self._interface = interface
        self._sockets: list[socket.socket] = []
        self._groups: set[str] = set()

    def __len__(self) -> int:
        return len(self._groups)

    def join(self, group: str) -> None:
        if group in self._groups:
            return
        self._groups.add(group)  # even if it fails, which is then reported only once
        try:
            if not (self._sockets and self._join_on_last_socket(group)):
                self._sockets.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
                self._add_membership(group)
        except OSError as error:
            raise Error(
                f"cannot join the multicast group {group} on {self._interface}: {error.strerror}; "
                "set `multicast` to the address of the interface that the senders are on, or to "
                "false if they use unicast"
            ) from None

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def _join_on_last_socket(self, group: str) -> bool:
        """False if it is full: a socket has room for net.ipv4.igmp_max_memberships, usually 20."""
        try:
            self._add_membership(group)
        except OSError as error:
            if error.errno == errno.ENOBUFS:
                return False
            raise
        return True

    def _add_membership(self, group: str) -> None:
        request = socket.inet_aton(group) + socket.inet_aton(self._interface)
        self._sockets[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)


class SacnReceiver(UniverseReceiver):
    title = "sACN"
    source_memory_s = _DATA_LOSS_S
    _groups: Groups | None = None
    _most_groups = 0

    def open(self) -> None:
        if self.config.multicast:
            self._groups = Groups(self.config.multicast)
            for universe in self._universes:
                self._groups.join(_group(universe))
            if self.config.universe_size is None:
                self._groups.join(_group(self.config.universe))  # which tells the size
            self._most_groups = len(self._groups) + MOST_SYNC_ADDRESSES

    def close(self) -> None:
        super().close()
        if self._groups:
            self._groups.close()

    def _forget(self) -> None:
        super()._forget()
        # For each universe, the host and CID of the last sender that was shown, and that was not.
        # The port is left out, since xLights synchronises from a socket of its own.
        self._shown: dict[int, tuple[str, bytes]] = {}
        self._overruled: dict[int, tuple[str, bytes]] = {}
        self._names_sync = False
        # For each synchronisation address that data has named, when its last packet came.
        self._synchronised_at: dict[int, float | None] = {}

    def _handle(self, packet: bytes, sender: Address) -> Replies:
        if len(packet) < _ROOT.size or not packet.startswith(_PREAMBLE):
            raise Dropped("malformed", "it has no E1.31 header")
        _, root_vector, source_id, framing_vector = _ROOT.unpack_from(packet)
        vectors, body = (root_vector, framing_vector), packet[_ROOT.size :]
        if vectors == _DATA_VECTORS and len(body) >= _DATA.size:
            self._take_data(Sender(*sender, source_id), body)
        elif vectors == _SYNC_VECTORS and len(body) >= _SYNC.size:
            self._take_sync((sender[0], source_id), *_SYNC.unpack_from(body))
        elif vectors == _DISCOVERY_VECTORS:
            raise unused("it is for universe discovery")
        else:
            raise Dropped("malformed", "it is cut short, or of a kind that E1.31-2018 lacks")
        return ()

    def _take_data(self, sender: Sender, body: bytes) -> None:
        priority, sync_address, sequence, options, universe, fixed, values, start_code = (
            _DATA.unpack_from(body)
        )
        slots = body[_DATA.size : _DATA.size + FULL_UNIVERSE][: values - 1]
        if fixed != _SET_PROPERTIES or len(slots) != values - 1 or priority > _HIGHEST_PRIORITY:
            raise Dropped("malformed", "its priority, DMP layer or number of slots is wrong")
        is_live = start_code == _LEVELS_START_CODE and not options & (_PREVIEW | _TERMINATED)
        self._check_universe(universe, len(slots) if is_live else 0)
        if options & _PREVIEW:
            raise Dropped("ignored", "it is marked as preview data, which is not for live output")
        sources = self._sources_of(universe)
        if sources.is_late(sender, sequence, self._now()):
            raise unused(LATE)
        if options & _TERMINATED:
            if sources.remove(sender, priority, self._now()):
                self._release(universe)
            return
        if not is_live:
            raise unused(f"it has the start code {start_code}, and levels have 0")
        if (merged := self._merge(universe, sender, slots, sequence, priority)) is None:
            self._overruled[universe] = sender.host, sender.cid
            raise unused(OVERRULED)
        self._shown[universe] = sender.host, sender.cid
        self._names_sync = bool(sync_address)
        self._write(universe, merged, self._patience_s(sync_address, options), sequence)

    def _take_sync(self, origin: tuple[str, bytes], address: int) -> None:
        is_shown = origin in self._shown.values()
        if not is_shown and origin in self._overruled.values():
            raise unused(OVERRULED)
        if address in self._synchronised_at:
            self._synchronised_at[address] = self._now()
        elif self._names_sync or not is_shown:
            # xLights names no address in its data, yet its packet marks the end of the frame.
            raise unused(f"it synchronises universe {address}, which no data has named")
        self._finish()

    def _patience_s(self, sync_address: int, options: int) -> float | None:
        """Data waits for synchronisation only once that has been seen to arrive."""
        if not sync_address:
            return BRIEF_S
        if sync_address not in self._synchronised_at:
            self._expect_sync(sync_address)
        last = self._synchronised_at[sync_address]
        if last is None:
            return PATIENT_S
        if self._now() - last <= _DATA_LOSS_S:
            return None
        is_forced = options & _FORCE_SYNCHRONISATION
        effect = "frames are shown without it" if is_forced else "the picture is frozen"
        self._warn(
            "sync",
            f"synchronisation on universe {sync_address} has stopped while data goes on, so "
            f"{effect}; restore it, or turn it off in the sender",
        )
        return BRIEF_S if is_forced else None

    def _expect_sync(self, address: int) -> None:
        if len(self._synchronised_at) == MOST_SYNC_ADDRESSES:
            del self._synchronised_at[next(iter(self._synchronised_at))]
        self._synchronised_at[address] = None
        if self._groups and len(self._groups) < self._most_groups:
            try:
                self._groups.join(_group(address))
            except Error as error:
                _log.warning("sACN: frames will not be synchronised: %s", error)


def _group(universe: int) -> str:
    return f"239.255.{universe >> 8}.{universe & 0xFF}"

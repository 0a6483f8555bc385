"""Streaming ACN (ANSI E1.31-2018)."""

import logging
import struct
from typing import NamedTuple

from ...errors import Error
from ...rigfile.inputs import FULL_UNIVERSE
from .frames import BRIEF_S, PATIENT_S
from .multicast import Groups
from .receiver import Address, Dropped, Replies
from .universes import UniverseReceiver, is_late

log = logging.getLogger(__name__)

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

MOST_SOURCES = 8  # on each universe
MOST_SYNC_ADDRESSES = 8


class _Source(NamedTuple):
    """In the order of importance, so the least of several is the one to forget."""

    priority: int
    heard_at: float
    sequence: int


class SacnReceiver(UniverseReceiver):
    title = "sACN"
    _groups: Groups | None = None

    def open(self) -> None:
        if self.config.multicast:
            self._groups = Groups(self.config.multicast)
            for universe in self._universes:
                self._groups.join(_group(universe))

    def close(self) -> None:
        super().close()
        if self._groups:
            self._groups.close()

    def _forget(self) -> None:
        super()._forget()
        self._sources: dict[int, dict[bytes, _Source]] = {}
        # For each synchronisation address that data has named, when its last packet came.
        self._synchronised_at: dict[int, float | None] = {}

    def _handle(self, packet: bytes, sender: Address) -> Replies:
        if len(packet) < _ROOT.size or not packet.startswith(_PREAMBLE):
            raise Dropped("malformed", "it has no E1.31 header")
        _, root_vector, source_id, framing_vector = _ROOT.unpack_from(packet)
        vectors, body = (root_vector, framing_vector), packet[_ROOT.size :]
        if vectors == _DATA_VECTORS and len(body) >= _DATA.size:
            self._take_data(source_id, body)
        elif vectors == _SYNC_VECTORS and len(body) >= _SYNC.size:
            self._take_sync(*_SYNC.unpack_from(body))
        elif vectors == _DISCOVERY_VECTORS:
            raise Dropped("ignored")
        else:
            raise Dropped("malformed", "it is cut short, or of a kind that E1.31-2018 lacks")
        return ()

    def _take_data(self, source_id: bytes, body: bytes) -> None:
        priority, sync_address, sequence, options, universe, fixed, values, start_code = (
            _DATA.unpack_from(body)
        )
        slots = body[_DATA.size : _DATA.size + FULL_UNIVERSE][: values - 1]
        if fixed != _SET_PROPERTIES or len(slots) != values - 1 or priority > _HIGHEST_PRIORITY:
            raise Dropped("malformed", "its priority, DMP layer or number of slots is wrong")
        self._check_universe(universe)
        if options & _PREVIEW:
            raise Dropped("ignored", "it is marked as preview data, which is not for live output")
        sources = self._live_sources(universe)
        if source_id in sources and is_late(sequence, sources[source_id].sequence):
            raise Dropped("ignored")
        if options & _TERMINATED:
            if sources.pop(source_id, None) and not any(map(self._live_sources, [*self._sources])):
                self._frame.end()
            return
        if start_code != _LEVELS_START_CODE:
            raise Dropped("ignored")
        sources[source_id] = _Source(priority, self._now(), sequence)
        if len(sources) > MOST_SOURCES:
            del sources[min(sources, key=sources.__getitem__)]
        if priority < max(sources.values()).priority:
            self._frame.keep_alive()  # so that a backup takes over with no blink
            raise Dropped("ignored")
        self._write(universe, slots, self._patience_s(sync_address, options))

    def _take_sync(self, address: int) -> None:
        if address not in self._synchronised_at:
            raise Dropped("ignored")
        self._synchronised_at[address] = self._now()
        self._frame.finish()

    def _live_sources(self, universe: int) -> dict[bytes, _Source]:
        oldest = self._now() - _DATA_LOSS_S
        known = self._sources.get(universe, {})
        self._sources[universe] = {key: s for key, s in known.items() if s.heard_at > oldest}
        return self._sources[universe]

    def _patience_s(self, sync_address: int, options: int) -> float | None:
        """Data waits for synchronisation only once that has been seen to arrive."""
        if not sync_address:
            return BRIEF_S
        if sync_address not in self._synchronised_at:
            self._expect_sync(sync_address)
        last = self._synchronised_at[sync_address]
        if last is None:
            return PATIENT_S
        lost = self._now() - last > _DATA_LOSS_S
        return BRIEF_S if lost and options & _FORCE_SYNCHRONISATION else None

    def _expect_sync(self, address: int) -> None:
        if len(self._synchronised_at) == MOST_SYNC_ADDRESSES:
            del self._synchronised_at[next(iter(self._synchronised_at))]
        self._synchronised_at[address] = None
        if self._groups and len(self._groups) < len(self._universes) + MOST_SYNC_ADDRESSES:
            try:
                self._groups.join(_group(address))
            except Error as error:
                log.warning("sACN: frames will not be synchronised: %s", error)


def _group(universe: int) -> str:
    return f"239.255.{universe >> 8}.{universe & 0xFF}"

"""The Distributed Display Protocol, version 1 (3waylabs.com/ddp)."""

import json
import math
import struct
from importlib.metadata import version

from .frames import PATIENT_S, Packet, span_of
from .receiver import OVERRULED, Address, Dropped, Receiver, Replies, unused
from .sources import Sender, Source, highest

# Flags, sequence number, data type, ID, offset in bytes, length.
_HEADER = struct.Struct(">BBBBIH")
_TIMECODE_BYTES = 4

_VERSION_MASK, _VERSION_1 = 0xC0, 0x40
_TIMECODE, _STORAGE, _REPLY, _QUERY, _PUSH = 0x10, 0x08, 0x04, 0x02, 0x01
# Each mask takes in the bit that marks a type as the customer's own.
_COLOUR_MASK, _HSL, _RGBW = 0xB8, 0x10, 0x18
_SIZE_MASK, _SIXTEEN_BITS = 0x87, 0x04

_DISPLAY_IDS = (0, 1, 255)  # unset, the default output, and all outputs
_STATUS_ID = 251
_LAST_SEQUENCE = 15
# What may follow each number. Senders count packets or frames, from 1 or as WLED does from 0.
_SUCCESSORS = [{n, n + 1} for n in range(_LAST_SEQUENCE)] + [{_LAST_SEQUENCE, 0, 1}]
# If the numbers cost so many frames in a row, they tell of the sender's habits and not of losses.
_MOST_DROPPED_FRAMES = 8
# A sender that has not pushed for this long is taken not to use the flag.
_PUSH_MEMORY_S = 2.5

_STATUS = json.dumps(
    {"status": {"man": "ledloom", "mod": "ledloom", "ver": version("ledloom"), "push": True}}
).encode()


class DdpReceiver(Receiver):
    title = "DDP"

    def _forget(self) -> None:
        self._pushed_at = -math.inf
        self._sequence: int | None = None
        self._data_type: int | None = None
        self._position = 0
        self._counts_frames = self._has_jumped = self._has_data = False
        self._dropped_frames = 0
        self._sources = self._new_sources()
        # The sender and its record, while there is no other to weigh it against.
        self._only: tuple[Address, Source] | None = None

    def _handle(self, packet: bytes, sender: Address) -> Replies:
        if len(packet) < _HEADER.size or packet[0] & _VERSION_MASK != _VERSION_1:
            raise Dropped("malformed", "it has no DDP version 1 header")
        flags, sequence, data_type, identity, position, length = _HEADER.unpack_from(packet)
        if flags & (_REPLY | _STORAGE):
            raise unused("it is a reply, or is meant for storage")
        if flags & _QUERY:
            self._ration_answers()
            answer = _STATUS if identity == _STATUS_ID else b""
            header = _HEADER.pack(_VERSION_1 | _REPLY | _PUSH, 0, 0, identity, 0, len(answer))
            return [(header + answer, sender)]
        start = _HEADER.size + (_TIMECODE_BYTES if flags & _TIMECODE else 0)
        if len(packet) < start + length:
            raise Dropped("malformed", f"it is too short for the {length} bytes that it announces")
        if identity not in _DISPLAY_IDS:
            raise Dropped("ignored", f"it is for ID {identity}, and the display has ID 1")
        if length and data_type & _COLOUR_MASK == _HSL:
            raise Dropped("ignored", "it holds HSL data; set the sender to RGB")

        now = self._now()
        shown = None
        if self._only and self._only[0] == sender:
            self._only[1].heard_at = now
        elif length and self._is_in_range(position, length, data_type):
            shown = self._weigh(sender, now)
        elif self._is_overruled(sender):
            raise unused(OVERRULED)
        if flags & _PUSH:
            self._pushed_at = now
        pushes = now - self._pushed_at < _PUSH_MEMORY_S
        if not pushes and position <= self._position:
            self._count_frame(is_kept=False)
        sequence &= _LAST_SEQUENCE
        if length or sequence:
            self._tally.follow(0, sequence, _LAST_SEQUENCE, may_skip=False)
        if sequence - 1 == self._sequence and not self._counts_frames:
            self._sequence, self._position = sequence, position  # the usual case, kept cheap
        elif length or sequence:  # xLights' separate push has no number
            self._follow(sequence, position)
        if length and data_type != self._data_type:
            self._use_type(data_type)
        if self._frame.covers(position, length):
            self._has_data = True
            data = packet[start : start + length]
            origin, end = self._frame.origin, self._frame.origin + self._frame.size
            # A picture that is too large is usual. One that also misses the start is shifted.
            if (
                origin < position > end - length
                and not self._frame.has(origin, 1)
                and not self._is_for_a_mate(end, position + length - end)
            ):
                self._tally.note("cut short", self._misfit(position))
            if shown and self.config.merge == "highest":
                position, data = self._merge(position, data, *shown)
            if pushes:
                self._frame.write(position, data, len(data), None)
            else:
                self._bursts.write(Packet(position, data, len(data), PATIENT_S))
        elif length and not self._has_data:
            raise Dropped("ignored", self._misfit(position))
        elif length and not self._is_for_a_mate(position, length):
            self._tally.note("ignored", self._misfit(position))
        if flags & _PUSH:
            self._bursts.flush()
            is_kept = self._frame.finish()
            if self._has_jumped or self._dropped_frames:
                self._count_frame(is_kept=is_kept)
        return ()

    def _misfit(self, position: int) -> str:
        first, last = self.config.offset, self.config.offset + self.config.channels - 1
        return f"it starts at byte {position}, and this input takes channels {first} to {last}"

    def _is_for_a_mate(self, position: int, length: int) -> bool:
        return any(mate._frame.covers(position, length) for mate in self.port_mates)

    def _use_type(self, data_type: int) -> None:
        self._data_type = data_type
        bits, has_white = self._format(data_type)
        if self._frame.use_format(bits, has_white=has_white):
            self._bursts.clear()

    def _format(self, data_type: int) -> tuple[int, bool]:
        """In wiring order a sample is a channel, whatever its colour."""
        has_white = self.config.order == "layout" and data_type & _COLOUR_MASK == _RGBW
        return self.config.bits or _bits(data_type), has_white

    def _is_in_range(self, position: int, length: int, data_type: int) -> bool:
        bits, has_white = self._format(data_type)
        origin, size = span_of(self.config, bits, has_white=has_white)
        return -length < position - origin < size

    def _weigh(self, sender: Address, now: float) -> tuple[Source, list[Source]]:
        source, shown = self._sources.hear(Sender(*sender), now)
        is_simple = self._sources.is_alone(source) and self.config.merge != "highest"
        self._only = (sender, source) if is_simple else None
        if not shown:
            self._frame.keep_alive()  # so that a backup takes over with no blink
            raise unused(OVERRULED)
        return source, shown

    def _is_overruled(self, sender: Address) -> bool:
        return self.config.merge == "first" and self._sources.is_waiting(Sender(*sender))

    def _merge(
        self, position: int, data: bytes, source: Source, shown: list[Source]
    ) -> tuple[int, bytes]:
        """The packet's part of the input, with the highest of all the senders' values."""
        size = self._frame.sample_bytes
        origin, total = self._frame.origin, self._frame.size
        if not isinstance(source.data, bytearray) or len(source.data) != total:
            source.data = bytearray(total)
        start, stop = max(position - origin, 0), min(position - origin + len(data), total)
        source.data[start:stop] = data[start + origin - position : stop + origin - position]
        start, stop = start - start % size, stop + stop % size
        parts = [bytes(each.data[start:stop]) for each in shown if len(each.data) == total]
        return origin + start, highest(parts, size)

    def _follow(self, sequence: int, position: int) -> None:
        last, self._sequence = self._sequence, sequence
        if sequence == last:
            if sequence and position != self._position:
                self._counts_frames = True
        elif last is not None and (
            sequence not in _SUCCESSORS[last]
            or (self._counts_frames and position > self._position and self._frame.has_begun)
        ):
            self._has_jumped, self._counts_frames = True, False
            if self._dropped_frames < _MOST_DROPPED_FRAMES:
                self.note_loss()
        self._position = position

    def _count_frame(self, *, is_kept: bool) -> None:
        if not self._has_jumped:
            self._dropped_frames = 0
        elif self._dropped_frames < _MOST_DROPPED_FRAMES:
            self._dropped_frames = 0 if is_kept else self._dropped_frames + 1
        self._has_jumped = False


def _bits(data_type: int) -> int:
    """Senders label 8-bit data in many ways, among them as 1, 4 and 24 bits."""
    return 16 if data_type & _SIZE_MASK == _SIXTEEN_BITS else 8

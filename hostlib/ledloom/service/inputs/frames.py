"""Gather packets into whole frames, whichever protocol carried them and in whatever order.

Most senders put a frame's packets close together and then pause, and many give them one sequence
number. Where neither tells, the packets are taken to ascend.
"""

from asyncio import AbstractEventLoop
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...picture.curves import Samples
from ...rigfile.inputs import PIXEL_SAMPLES, InputConfig
from ..alarm import Alarm

# How long part of a frame waits for the rest: briefly, or longer if a signal to show it is likely.
BRIEF_S = 0.05
PATIENT_S = 1.0
# An incomplete frame is held for so many of the sender's frame periods, within these limits.
_SUSPECT_PERIODS = 1.5
_LONGEST_SUSPICION_S = 0.3
# After so many whole frames in a row, an incomplete one is in doubt again.
_WHOLE_RUN = 16
_ALL = -1
_ONE = bytearray(b"\1")  # a slice of a bytearray takes any other type only by way of a copy

# A frame's samples, and which of them the sender has given up, if any.
Mask = NDArray[np.bool]
OnFrame = Callable[[Samples, Mask | None], None]

# A packet's start, stop and patience.
_Write = tuple[int, int, float | None]

_SHORTEST_PAUSE_S = 0.002
# A pause is so many times longer than the gaps within a frame.
_CONTRAST = 4
# Until it shows otherwise, a sender is taken to send bursts at 50 frames a second.
_USUAL_GAPS_S = (0.0, 0.02)
_REMEMBERED_FRAMES = 4
MOST_HELD_PACKETS = 256


def span_of(config: InputConfig, bits: int, *, has_white: bool) -> tuple[int, int]:
    """Where an input's bytes start, and how many they are. White adds a sample to each pixel."""
    origin, size = (n + n // PIXEL_SAMPLES * has_white for n in (config.offset, config.channels))
    return origin * bits // 8, size * bits // 8


class FrameBuffer:
    """One input's share of a sender's bytes. Those that a frame leaves out keep their values."""

    def __init__(
        self,
        config: InputConfig,
        loop: AbstractEventLoop,
        on_frame: OnFrame,
        on_end: Callable[[], None],
    ) -> None:
        self._config = config
        self._on_frame = on_frame
        self._on_end = on_end
        self._patience = Alarm(loop, self._stop_waiting)
        self._suspicion = Alarm(loop, self._accept_parts)
        self._timeout = Alarm(loop, self.end)
        self._releasing = Alarm(loop, self._show_release)
        self._now = loop.time
        self._lay_out(config.bits or 8, has_white=False)

    def clear(self) -> None:
        """Forget the sender, and tell nobody."""
        for alarm in (self._patience, self._suspicion, self._timeout, self._releasing):
            alarm.set(None)
        self._data = bytearray(self.size)
        self._fresh = bytearray(self.size)  # 1 for each byte that this frame has written
        self._last_write: _Write | None = None
        self._sends_parts = self.is_live = False
        self._suspect = self._newest = b""
        self._is_ready = self._is_damaged = self._has_news = False
        self._used = 0  # as `_fresh`, but for all of the sender's frames, and as one number
        self._released = bytearray()  # empty, or 1 for each byte that the sender has given up
        self._whole_run = 0
        self._whole_at = self._period_s = 0.0

    @property
    def has_begun(self) -> bool:
        return self._last_write is not None

    def use_format(self, bits: int, *, has_white: bool) -> bool:
        """Whether that is a change, which discards the frame."""
        if is_change := (bits, has_white) != self._format:
            self._lay_out(bits, has_white=has_white)
            self.keep_alive()
        return is_change

    def _lay_out(self, bits: int, *, has_white: bool) -> None:
        self._format, self.sample_bytes = (bits, has_white), bits // 8
        self.origin, self.size = span_of(self._config, bits, has_white=has_white)
        self.clear()

    def covers(self, position: int, span: int) -> bool:
        return span > 0 and -span < position - self.origin < self.size

    def has(self, position: int, span: int) -> bool:
        """Whether the current frame has written to any of these bytes."""
        return self._fresh.find(1, *self._clip(position, span)) >= 0

    def write(self, position: int, data: bytes, span: int, patience_s: float | None) -> None:
        """Take a packet that stands for `span` bytes, which `covers` accepts.

        With no `patience_s`, the sender signals each frame's end and the caller calls `finish`.
        Otherwise a frame ends when it is complete, when a byte repeats, or after that silence.
        """
        position -= self.origin
        start, stop, size = position, position + span, self.size
        if start < 0 or stop > size:
            start, stop = max(start, 0), min(stop, size)
            data = data[start - position : stop - position]
        self.is_live = self._has_news = True
        write = start, stop, patience_s
        if write == self._last_write and self._data.startswith(data, start):
            return  # the same packet, sent twice to be safe
        if self._fresh.find(1, start, stop) >= 0:
            if patience_s is None:
                self._restart()
            else:
                self.finish()
        if self._released:
            self._released[start:stop] = bytes(stop - start)
            if 1 not in self._released:
                self._released.clear()
        self._data[start : start + len(data)] = data
        self._fresh[start:stop] = _ONE * (stop - start)
        if patience_s is not None or (self._last_write and self._last_write[2] is not None):
            self._patience.set(patience_s)
        self._last_write = write
        if patience_s is not None and self._is_whole():
            self.finish()

    def note_loss(self) -> None:
        """Packets were lost, so what came before may belong to an older frame."""
        self._is_damaged = True
        self._restart()
        # If the sender has sent whole frames, the loss is probably why this one was incomplete.
        if self._suspect and self._used == _ALL:
            self._suspect = b""
            self._suspicion.set(None)

    def finish(self) -> bool:
        """End the frame, if one has begun. False if it is dropped for a loss."""
        if self._last_write is None:
            return True
        is_kept = True
        if self._is_whole():
            now = self._now()
            self._period_s, self._whole_at = now - self._whole_at, now
            self._whole_run += 1
            if self._whole_run == _WHOLE_RUN:
                self._sends_parts = False
            self._used = _ALL
            self._accept(bytes(self._data))
            self._fresh = bytearray(self.size)
        else:
            is_kept = not self._is_damaged or int.from_bytes(self._fresh) == self._used
            if is_kept:
                self._take_part()
            self._restart()
        if self._last_write[2] is not None:
            self._patience.set(None)
        self._last_write = None
        self._is_damaged = False
        return is_kept

    def release(self, position: int, span: int) -> None:
        """The sender gives up these bytes, until it writes to them again."""
        start, stop = self._clip(position, span)
        self._released = self._released or bytearray(self.size)
        self._released[start:stop] = b"\1" * (stop - start)
        self._data[start:stop] = self._fresh[start:stop] = bytes(stop - start)
        # A sender that stops ends its universes one by one, which should show as one change.
        self._releasing.set(BRIEF_S)

    def keep_alive(self) -> None:
        self.is_live = True
        self._timeout.set(self._config.timeout_s)

    def end(self) -> None:
        """The sender has gone."""
        self.clear()
        self._on_end()

    def deliver(self) -> None:
        """Pass on the newest finished frame. Of a backlog, no other is worth decoding."""
        if self._has_news:
            self._has_news = False
            self.keep_alive()  # once for all of a batch's packets
        if not self._is_ready:
            return
        self._is_ready = False
        released = None
        if self._released:
            released = np.frombuffer(bytes(self._released), np.bool)[:: self.sample_bytes]
        if self.sample_bytes == 1:
            self._on_frame(np.frombuffer(self._newest, np.uint8), released)
        else:
            self._on_frame(np.frombuffer(self._newest, ">u2").astype(np.uint16), released)

    def _clip(self, position: int, span: int) -> tuple[int, int]:
        start = position - self.origin
        return max(start, 0), min(start + span, self.size)

    def _is_whole(self) -> bool:
        if self._released:
            fresh, released = (np.frombuffer(b, np.bool) for b in (self._fresh, self._released))
            return bool((fresh | released).all())
        return 0 not in self._fresh

    def _restart(self) -> None:
        self._used |= int.from_bytes(self._fresh)
        self._fresh = bytearray(self.size)

    def _take_part(self) -> None:
        """Either a packet was lost unseen and a whole frame follows, or the sender means this."""
        if self._sends_parts:
            self._accept(bytes(self._data))
        else:
            if not self._suspect:
                wait_s = _SUSPECT_PERIODS * self._period_s if self._whole_run > 1 else 0
                self._suspicion.set(min(max(wait_s, BRIEF_S), _LONGEST_SUSPICION_S))
            self._suspect = bytes(self._data)
        self._whole_run = 0

    def _stop_waiting(self) -> None:
        self.finish()
        self.deliver()

    def _accept_parts(self) -> None:
        self._sends_parts = True
        self._accept(self._suspect)
        self.deliver()

    def _show_release(self) -> None:
        self._is_ready = bool(self._newest and self._released)
        self.deliver()

    def _accept(self, frame: bytes) -> None:
        self._newest, self._is_ready = frame, True
        if self._suspect:
            self._suspect = b""
            self._suspicion.set(None)


class Packet(NamedTuple):
    position: int
    data: bytes
    span: int
    patience_s: float
    sequence: int = 0  # 0 if there is none


class Bursts:
    """Writes packets to `frame`, and ends it where the next one begins."""

    def __init__(self, frame: FrameBuffer, loop: AbstractEventLoop) -> None:
        self._frame = frame
        self._now = loop.time
        self._silence = Alarm(loop, self._accept_order)
        self.clear()

    def clear(self) -> None:
        self._silence.set(None)
        # After a step backwards, packets wait until it is clear whether that began a new frame.
        self._held: dict[int, Packet] = {}
        self._last: Packet | None = None
        self._last_at = 0.0
        # The shortest and the longest gap, in this frame and in the recent ones.
        self._shortest_s, self._longest_s = _USUAL_GAPS_S
        self._recent: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_FRAMES)
        self._widest_inner_s = 0.0
        self._any_order = False
        self._one_number = self._numbers_frames = False
        self._paused = self._paused_before = False

    def write(self, packet: Packet) -> None:
        now, last = self._now(), self._last
        gap_s, self._last, self._last_at = now - self._last_at, packet, now
        if last is None:
            self._frame.write(*packet[:4])
            return
        if self._held and packet == last:
            return
        repeats = self._frame.has(packet.position, packet.span)
        if self._held and (repeats or packet.position in self._held):
            self._frame.finish()
            self.flush()
            repeats = self._frame.has(packet.position, packet.span)
        if repeats or not self._frame.has_begun:
            self._begin(gap_s, is_whole=not repeats)
        elif not self._held and self._begins_frame(packet, last, gap_s):
            self._frame.finish()
            self._begin(gap_s, is_whole=False)
        else:
            self._note(gap_s)
            self._widest_inner_s = max(self._widest_inner_s, gap_s)
            same_number = 0 != packet.sequence == last.sequence
            self._one_number &= same_number
            steps_back = packet.position < last.position
            self._any_order |= steps_back and same_number
            if self._held or (steps_back and not self._any_order):
                self._hold(packet)
                return
        self._frame.write(*packet[:4])

    def flush(self) -> None:
        """Write the packets that are held back, as part of the current frame."""
        if self._held:
            held, self._held = self._held, {}
            self._silence.set(None)
            for packet in held.values():
                self._frame.write(*packet[:4])

    def _begins_frame(self, packet: Packet, last: Packet, gap_s: float) -> bool:
        if packet.sequence != last.sequence and self._numbers_frames:
            return True
        if not self._is_pause(gap_s):
            return False
        ascends = packet.position > last.position and not self._any_order
        if packet.sequence == last.sequence and (packet.sequence or ascends):
            # Either computer may have stalled, but not in every frame.
            self._paused = True
            return self._paused_before
        return True

    def _is_pause(self, gap_s: float) -> bool:
        if gap_s < _SHORTEST_PAUSE_S:
            return False
        shortest, longest = zip(*self._recent, (self._shortest_s, self._longest_s), strict=True)
        return bool(gap_s > max(_CONTRAST * min(shortest), max(longest) / 2))

    def _begin(self, gap_s: float, *, is_whole: bool) -> None:
        self._recent.append((self._shortest_s, self._longest_s))
        self._shortest_s = self._longest_s = gap_s
        self._widest_inner_s = 0.0
        self._numbers_frames, self._one_number = is_whole and self._one_number, True
        self._paused_before, self._paused = self._paused, False

    def _note(self, gap_s: float) -> None:
        self._shortest_s = min(self._shortest_s, gap_s)
        self._longest_s = max(self._longest_s, gap_s)

    def _hold(self, packet: Packet) -> None:
        self._held[packet.position] = packet
        self._frame.keep_alive()
        if len(self._held) == MOST_HELD_PACKETS:
            self._accept_order()
        else:
            pause_s = max(_SHORTEST_PAUSE_S, _CONTRAST * self._widest_inner_s)
            self._silence.set(min(pause_s, BRIEF_S / 2))

    def _accept_order(self) -> None:
        self._any_order = True
        self.flush()
        self._frame.deliver()

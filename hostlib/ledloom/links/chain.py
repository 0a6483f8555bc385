"""The host's side of one chain engine: its program, and frames by the cheaper of two ways."""

import hashlib
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware import protocol
from ledloom_gateware.protocol import Op

from ..schedule.encoder import Words
from .packets import OVERHEAD_BYTES, wire_bytes
from .session import Session

_WORD_BYTES = protocol.WORD_BITS // 8
_TAG_BYTES = protocol.NOTES_BYTES // protocol.MOST_CHAINS
_MOST_PATCHES = 64


@dataclass(frozen=True, kw_only=True)
class Program:
    steps: tuple[int, ...]
    groups: int
    depth: int
    half_period_cycles: int

    def registers(self) -> bytes:
        half_period = self.half_period_cycles - protocol.TIMER_BIAS
        return struct.pack("<HHh", self.groups - 1, self.depth, half_period)

    def table(self) -> bytes:
        return struct.pack(f"<{len(self.steps)}I", *self.steps)


def frame_wire_bytes(words: int) -> int:
    """A whole frame, with the packets that show it and poll."""
    return wire_bytes(words * _WORD_BYTES) + 2 * OVERHEAD_BYTES


class ChainLink:
    def __init__(self, session: Session, target: int) -> None:
        self._session = session
        self._target = target
        self._program: Program | None = None
        self._frame: Words | None = None

    def forget(self) -> None:
        self._program = self._frame = None

    def show(self, program: Program, frame: Words) -> None:
        if program is not self._program:
            self.forget()
            self._load(program)
            self._program = program
        # Unknown until the whole frame is queued, in case of an interruption.
        held, self._frame = self._frame, None
        changed = None if held is None else (frame != held).nonzero()[0]
        if changed is None or changed.size:
            if changed is None or not self._send_changes(frame, changed):
                self._session.send(Op.FRAME, self._target, 0, frame.tobytes())
            self._session.send(Op.SHOW, self._target)
        self._frame = frame

    def count_mismatches(self) -> int:
        """Clocks in the last whole round at which SERIAL-OUT differed from lane 0."""
        return self._session.exchange(chain=self._target).status.mismatches

    def _load(self, program: Program) -> None:
        """Loading stops the light, so a note in the mailbox lets a later host skip it."""
        session, target = self._session, self._target
        registers, table = program.registers(), program.table()
        tag = hashlib.blake2s(registers + table, digest_size=_TAG_BYTES).digest()
        place = target * _TAG_BYTES
        reply = session.exchange(address=protocol.NOTES_ADDRESS + place, length=_TAG_BYTES)
        if reply.mailbox == tag and reply.status.chains_running >> target & 1:
            return
        session.send(Op.CONFIGURE, target, 0, registers)
        session.send(Op.TABLE, target, 0, table)
        session.send(Op.NOTE, 0, place, tag)

    def _send_changes(self, frame: Words, changed: NDArray[np.intp]) -> bool:
        """Have the board copy the last frame and patch it, unless a whole frame is cheaper."""
        session = self._session
        copy_cycles = frame.size * protocol.COPY_CYCLES_PER_WORD
        budget = wire_bytes(frame.nbytes) - OVERHEAD_BYTES - session.idle_bytes(copy_cycles)
        if changed.size * _WORD_BYTES >= budget:
            return False
        breaks = (np.diff(changed) * _WORD_BYTES > OVERHEAD_BYTES + _WORD_BYTES).nonzero()[0]
        starts = changed[np.append(0, breaks + 1)] * _WORD_BYTES
        ends = (changed[np.append(breaks, -1)] + 1) * _WORD_BYTES
        packets = int((-((starts - ends) // protocol.LONGEST_PAYLOAD)).sum())
        # Many short packets would use up the window, and leave the line idle.
        if (ends - starts).sum() + packets * OVERHEAD_BYTES >= budget or packets > _MOST_PATCHES:
            return False
        data = frame.tobytes()
        session.send(Op.COPY, self._target, frame.nbytes - _WORD_BYTES)
        session.pause(copy_cycles)
        spans = zip(starts.tolist(), ends.tolist(), strict=True)
        session.send_blocks(Op.FRAME, self._target, [(a, data[a:b]) for a, b in spans])
        return True

"""The host's side of one chain engine: its program, and frames by the cheaper of two ways."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware import protocol
from ledloom_gateware.protocol import Op
from ledloom_gateware.spec import ChainSpec

from ..base.levels import Words
from .packets import OVERHEAD_BYTES, wire_bytes
from .session import Session

_log = logging.getLogger(__name__)

_WORD_BYTES = protocol.WORD_BITS // 8
_STEP_BITS = sum(protocol.STEP_FIELDS.values())
_TAG_BYTES = protocol.NOTES_BYTES // protocol.MOST_CHAINS
# However short a packet is, it takes a place in the window. Very many would idle the line.
_LEAST_PACKET_COST_BYTES = 40


@dataclass(frozen=True, kw_only=True)
class Program:
    steps: tuple[int, ...]
    groups: int  # in one row
    depth: int
    half_period_cycles: int
    looped_lane: int = 0  # for a chain with `serial_outs`
    whole_planes: int = 0  # for a chain with `early_dither`
    margins: bool = True  # LATCH's times grow with CLOCK's
    last_place: int = 0  # of the staggered planes; a scanned chain has none
    setup_entries: tuple[int, ...] = ()  # for each set-up word and clock, the lanes' bits
    rows: int | None = None  # for a flexible chain, as `ROWS_FIELDS`

    def registers(self) -> bytes:
        half_period = (self.half_period_cycles - protocol.TIMER_BIAS) % (1 << protocol.WORD_BITS)
        word = protocol.pack(
            protocol.REGISTER_FIELDS,
            last_group=self.groups - 1,
            depth=protocol.pack(
                protocol.DEPTH_FIELDS,
                planes=self.depth,
                whole_planes=self.whole_planes,
                looped_lane=self.looped_lane,
            ),
            half_period=half_period | (not self.margins) << protocol.WORD_BITS - 1,
            mode_word=self.last_place or self.groups * self.depth,
        )
        return protocol.as_bytes(protocol.REGISTER_FIELDS, word)

    def table(self) -> bytes:
        steps = (step % (1 << _STEP_BITS) for step in self.steps)
        return protocol.as_bytes(protocol.STEP_FIELDS, *steps)

    def writes(self, flashed: ChainSpec) -> list[tuple[Op, int, bytes]]:
        """What loads it into such a chain: each operation, its argument and its data."""
        writes = [(Op.CONFIGURE, 0, self.registers()), (Op.TABLE, 0, self.table())]
        if flashed.commands:
            writes.append((Op.COMMANDS, 0, _words(step >> _STEP_BITS for step in self.steps)))
        if self.setup_entries:
            # The entries of word 0 stay zeros.
            writes.append((Op.WORDS, protocol.WORD_BITS * _WORD_BYTES, _words(self.setup_entries)))
        return writes if self.rows is None else [*writes, (Op.ROWS, self.rows, b"")]

    def tag(self, flashed: ChainSpec) -> bytes:
        loaded = (data or _words([argument]) for _, argument, data in self.writes(flashed))
        return hashlib.blake2s(b"".join(loaded), digest_size=_TAG_BYTES).digest()


def _words(words: Iterable[int]) -> bytes:
    return b"".join(word.to_bytes(_WORD_BYTES, "little") for word in words)


def load_program(
    send: Callable[[Op, int, int, bytes], None], target: int, program: Program, flashed: ChainSpec
) -> None:
    for op, argument, data in program.writes(flashed):
        send(op, target, argument, data)
    send(Op.NOTE, 0, target * _TAG_BYTES, program.tag(flashed))


def frame_wire_bytes(words: int) -> int:
    """A whole frame, with the packets that show it and poll."""
    return wire_bytes(words * _WORD_BYTES) + 2 * OVERHEAD_BYTES


class ChainLink:
    """`flashed` is what the board's gateware says of the engine, once the board has answered."""

    def __init__(self, session: Session, target: int) -> None:
        self._session = session
        self._target = target
        self._program: Program | None = None
        self._frame: Words | None = None
        self._loaded: Words | None = None  # in the back buffer, and not shown yet
        self.flashed: ChainSpec
        self.copy_cycles_per_word: int

    @property
    def connected(self) -> bool:
        return self._session.connected

    def settle(self) -> None:
        """Return once the last frame is showing."""
        session = self._session
        session.wait_until(lambda: not session.status.chains_busy >> self._target & 1)

    def forget(self) -> None:
        self._program = self._frame = self._loaded = None

    def show(self, program: Program, frame: Words) -> None:
        self.preload(program, frame)
        self.switch()

    def preload(self, program: Program, frame: Words) -> None:
        """Fill the back buffer. The light stays as it is until `switch`."""
        if program is not self._program:
            self.forget()
            self._load(program)
            self._program = program
        # Unknown until the whole frame is queued, in case of an interruption.
        shown, self._frame, self._loaded = self._frame, None, None
        changed = None if shown is None else frame != shown
        if changed is None or np.count_nonzero(changed):
            self._await_back_buffer()
            self._send(frame.tobytes(), changed)
            self._loaded = frame
        self._frame = shown

    def switch(self) -> None:
        loaded, self._loaded = self._loaded, None
        if loaded is not None:
            self._frame = None
            self._session.send(Op.SHOW, self._target)
            self._frame = loaded

    def count_mismatches(self) -> int:
        """Clocks in the last whole round at which SERIAL-OUT differed from lane 0."""
        return self._session.exchange(chain=self._target).status.mismatches

    def _await_back_buffer(self) -> None:
        """With only two buffers, the next one is free once the last frame is showing."""
        if self.flashed.buffers < protocol.FRAME_BUFFERS:
            self.settle()

    def _load(self, program: Program) -> None:
        """Loading stops the light, so a note in the mailbox lets a later host skip it."""
        session, target = self._session, self._target
        place = protocol.NOTES_ADDRESS + target * _TAG_BYTES
        reply = session.exchange(address=place, length=_TAG_BYTES)
        is_running = reply.status.chains_running >> target & 1
        if is_running and reply.mailbox == program.tag(self.flashed):
            _log.debug("chain %d already runs this schedule", target)
            return
        _log.debug("loading a schedule of %d steps into chain %d", len(program.steps), target)
        load_program(session.send, target, program, self.flashed)

    def _send(self, data: bytes, changed: NDArray[np.bool] | None) -> None:
        """Have the board copy the last frame and patch it, unless a whole frame is cheaper."""
        session, target = self._session, self._target
        copy_cycles = len(data) // _WORD_BYTES * self.copy_cycles_per_word
        budget = wire_bytes(len(data)) - OVERHEAD_BYTES - session.idle_bytes(copy_cycles)
        if changed is not None and (spans := _spans_to_patch(changed, budget)):
            session.send(Op.COPY, target, len(data) - _WORD_BYTES)
            session.pause(copy_cycles)
            patches = [(start, data[start:stop]) for start, stop in spans]
            session.send_blocks(Op.FRAME, target, patches)
        else:
            session.send(Op.FRAME, target, 0, data)


def changed_spans(changed: NDArray[np.bool]) -> NDArray[np.intp]:
    """For each patch, its first byte and the one after its last. `changed` is by word."""
    places = changed.nonzero()[0] * _WORD_BYTES
    # A patch takes in any gap that costs less to send than a new packet would.
    parts = np.ones(places.size + 1, np.bool)
    parts[1:-1] = places[1:] - places[:-1] > OVERHEAD_BYTES + _WORD_BYTES
    return np.array([places[parts[:-1]], places[parts[1:]] + _WORD_BYTES]).T


def _spans_to_patch(changed: NDArray[np.bool], budget: int) -> list[list[int]] | None:
    """Those, or None if they cost `budget` or more."""
    if wire_bytes(int(np.count_nonzero(changed)) * _WORD_BYTES) >= budget:
        return None
    if len(found := changed_spans(changed)) * _LEAST_PACKET_COST_BYTES >= budget:
        return None
    spans: list[list[int]] = found.tolist()
    return spans if sum(wire_bytes(stop - start) for start, stop in spans) < budget else None

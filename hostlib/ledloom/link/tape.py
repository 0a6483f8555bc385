"""Recording what drivers would send to a board, for its standby ROM."""

import itertools
from collections.abc import Sequence

from ledloom_gateware import protocol
from ledloom_gateware.protocol import BEAT, RUN_FIELDS, Op
from ledloom_gateware.spec import ChainSpec

from ..base.levels import Words
from .chain import Program, changed_spans, load_program
from .i2c import FpgaI2cBus, OnFailure, Transfer, sdb_job, transfer_job
from .packets import packet, packets

_LONGEST_RUN = (1 << RUN_FIELDS["count"]) - 1
_SHORTEST_REPEAT = 3


class Tape:
    """Takes packets as a `Session` does. Nothing answers."""

    def __init__(self) -> None:
        self._rom = bytearray()
        self._packets: list[bytes] = []  # that are not in the ROM yet

    def send(self, op: Op, target: int, address: int = 0, data: bytes = b"") -> None:
        made = packets(0, op, target, [(address, data)]) or [packet(0, op, target, address)]
        # The board's own packets are not checked, and zeros are shorter than a CRC.
        for body in (each[1 : -protocol.CRC_BYTES] for each in made):
            whole = b"\0" + body + bytes(protocol.CRC_BYTES)
            self._packets.append(bytes([len(whole) + 1]) + whole)

    def beat(self, time_ms: int) -> None:
        """What follows waits until the last beat is over. This one is `LONGEST_BEAT_MS` at most."""
        self.address()
        self._rom += bytes([BEAT]) + (time_ms - 1).to_bytes(2, "little")

    def address(self) -> int:
        """The place in the ROM of whatever comes next."""
        runs = [bytes(same) for _, same in itertools.groupby(b"".join(self._packets))]
        for repeats, some in itertools.groupby(runs, lambda run: len(run) >= _SHORTEST_REPEAT):
            for data in some if repeats else [b"".join(some)]:
                for start in range(0, len(data), _LONGEST_RUN):
                    run = data[start : start + _LONGEST_RUN]
                    self._rom.append(protocol.pack(RUN_FIELDS, count=len(run), repeats=repeats))
                    self._rom += run[:1] if repeats else run
        self._packets.clear()
        return len(self._rom)

    def rom(self) -> bytes:
        self.address()
        return bytes(self._rom + b"\0")


class TapedChain:
    """Takes a `ChainLink`'s frames."""

    def __init__(self, tape: Tape, target: int, flashed: ChainSpec) -> None:
        self._tape = tape
        self._target = target
        self._frame: Words | None = None
        self.flashed = flashed

    def show(self, program: Program, frame: Words) -> None:
        """Record the frame whole, or as patches to the one before if that takes less ROM."""
        data = frame.tobytes()
        ways = [[(Op.FRAME, 0, data)]]
        if self._frame is None:
            load_program(self._tape.send, self._target, program, self.flashed)
        else:
            spans = changed_spans(frame != self._frame).tolist()
            patches = [(Op.FRAME, start, data[start:stop]) for start, stop in spans]
            ways.append([(Op.COPY, len(data) - frame.itemsize, b""), *patches])
        for op, address, part in min(ways, key=self._size):
            self._tape.send(op, self._target, address, part)
        self._tape.send(Op.SHOW, self._target)
        self._frame = frame

    def _size(self, writes: Sequence[tuple[Op, int, bytes]]) -> int:
        tape = Tape()
        for op, address, data in writes:
            tape.send(op, self._target, address, data)
        return tape.address()


class TapedBus:
    """An `I2cBus` that can only write."""

    longest_data = FpgaI2cBus.longest_data
    sdb_was_low = True

    def __init__(self, tape: Tape) -> None:
        self._tape = tape

    def run(self, transfers: Sequence[Transfer]) -> list[bytes]:
        for index, transfer in enumerate(transfers):
            self._tape.send(Op.I2C, 0, 0, transfer_job(transfer, chained=index > 0))
        return [b""] * len(transfers)

    def post(self, transfer: Transfer, on_failure: OnFailure) -> None:
        self.run([transfer])

    def sleep(self, seconds: float) -> None:
        raise ValueError("a standby ROM cannot pause")

    def set_sdb(self, index: int, level: bool) -> None:
        self._tape.send(Op.I2C, 0, 0, sdb_job(index, level))

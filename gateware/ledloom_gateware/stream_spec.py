"""Everything that is built into a `StreamCore`. It is plain Python, so the host can make one."""

from dataclasses import dataclass

from .clock import Clock
from .protocol import WORD_BITS, Op
from .spec import ChainSpec

# The widths of a command in the ROM, from the least significant up.
PROGRAM_FIELDS = {"word": WORD_BITS, "address": 12, "op": 4}


@dataclass(frozen=True, kw_only=True)
class LevelTable:
    """The bit planes to light for a level are its top bits plus a small offset.

    Most stretches of levels have the same offsets as some other, so each kind is stored once.
    """

    stretch_bits: int
    kinds: tuple[int, ...]  # of each stretch
    offsets: tuple[int, ...]  # a stretch of them for each kind


@dataclass(frozen=True, kw_only=True)
class StreamSpec:
    chain: ChainSpec  # with two buffers, and words that are not densely packed
    clock: Clock
    depth: int  # the bits of a level
    planes: int  # in a frame
    table: LevelTable
    program: tuple[tuple[Op, int, int], ...]  # loads the engine: each command's op, address, word
    lane_bits: tuple[int, ...]  # the channels of each lane
    # For each row, the CLOCK of a whole frame at which the first channel of each lane is shifted.
    row_ends: tuple[int, ...]
    levels_in_spram: bool

    @property
    def channels(self) -> int:
        return len(self.row_ends) * sum(self.lane_bits)

    @property
    def places(self) -> int:
        """For the levels of a frame: one for each bit of a plane's words."""
        return (max(self.row_ends) + 1) * self.chain.packing.width

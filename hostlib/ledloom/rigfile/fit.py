"""Sharing an FPGA's memory among the chains, and telling before synthesis whether a rig fits."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

from ledloom_gateware.ice40 import BLOCK_RAM_WORDS, SPRAM_WORDS
from ledloom_gateware.protocol import FRAME_BUFFERS, MOST_FRAME_WORDS, Packing

from .board import Board

_LINK_RAMS, _TABLE_RAMS, _COMMAND_RAMS, _I2C_RAMS = 4, 2, 4, 2
_SMALLEST_SPRAM_BUFFER = SPRAM_WORDS // 4
# From synthesis, rounded up. The tests hold them to nextpnr's own counts.
_LINK_CELLS, _SPI_CELLS, _CHAIN_CELLS, _LANE_CELLS = 640, 20, 440, 2
_SERIAL_OUT_CELLS, _PCC_CELLS, _I2C_CELLS, _WATCHDOG_CELLS = 70, 70, 440, 60
_SCAN_CELLS, _ROW_LINE_CELLS = 170, 3
_COMMAND_CELLS, _REGISTER_CELLS, _FLEXIBLE_CELLS = 90, 50, 140
_STANDBY_CELLS = 130
MOVING_STANDBY_CELLS = 140
STAGGER_CELLS, LOOPED_LANE_CELLS = 90, 3
# Beyond this share of the cells, a placement may not be found.
_COMFORTABLE = 0.8


class Buffer(NamedTuple):
    words: int
    spram: bool
    copies: int = FRAME_BUFFERS


class Needs(Protocol):
    """What a chain asks of the memory."""

    @property
    def frame_words(self) -> int: ...

    @property
    def has_commands(self) -> bool: ...


def estimate_cells(
    *,
    lanes: Sequence[int],
    row_lines: Sequence[int],
    serial_outs: int,
    pcc: int,
    i2c: bool,
    spi: bool,
    watchdog: bool,
    standby: bool = False,
) -> int:
    return (
        _LINK_CELLS
        + sum(_CHAIN_CELLS + _LANE_CELLS * count for count in lanes)
        + sum(_SCAN_CELLS + _ROW_LINE_CELLS * count for count in row_lines)
        + _SERIAL_OUT_CELLS * serial_outs
        + _PCC_CELLS * pcc
        + _I2C_CELLS * i2c
        + _SPI_CELLS * spi
        + _WATCHDOG_CELLS * watchdog
        + _STANDBY_CELLS * standby
    )


def dense_cells(packing: Packing) -> int:
    return packing.left_bits and packing.left_bits * packing.block_words + packing.width + 10


def panel_cells(*, commands: bool, register: bool, flexible: bool) -> int:
    return _COMMAND_CELLS * commands + (_FLEXIBLE_CELLS if flexible else _REGISTER_CELLS * register)


def is_comfortable(board: Board, cells: int) -> bool:
    return cells <= _COMFORTABLE * board.fpga.cells


def room_for(board: Board) -> str:
    spare = max(board.fpga.cells - _LINK_CELLS, 0)
    chains = spare // (_CHAIN_CELLS + _LANE_CELLS)
    return f"{chains} chain device(s), or {spare // _PCC_CELLS} IS31BL3212s, or the I2C parts"


def divide_memory(
    board: Board, chains: Collection[Needs], *, i2c: bool, kept_rams: int = 0
) -> list[Buffer] | None:
    """A buffer for each frame, or None if they do not fit beside `kept_rams` other block RAMs."""
    frame_words = [chain.frame_words for chain in chains]
    kept_rams += _command_rams(chains)
    if max(frame_words, default=0) > MOST_FRAME_WORDS:
        return None
    for annex, doubled in _savings(len(frame_words)):
        buffers, spare = _smallest_buffers(board, frame_words, i2c, annex, doubled)
        if spare < kept_rams:
            continue
        # A lone chain gets all there is, so that its length and depth can change without flashing.
        while len(buffers) == 1 and buffers[0].words < MOST_FRAME_WORDS:
            larger, spare = _smallest_buffers(board, [buffers[0].words * 2], i2c, annex, doubled)
            if spare < kept_rams:
                break
            buffers = larger
        return buffers
    return None


def spare_block_rams(board: Board, chains: Collection[Needs], *, i2c: bool) -> int:
    words, savings = [chain.frame_words for chain in chains], _savings(len(chains))
    spare = max(_smallest_buffers(board, words, i2c, *saving)[1] for saving in savings)
    return spare - _command_rams(chains)


def engine_rams(chain: Needs) -> int:
    """The block RAMs of a chain's tables."""
    return _TABLE_RAMS + _command_rams([chain])


def _command_rams(chains: Collection[Needs]) -> int:
    return _COMMAND_RAMS * sum(chain.has_commands for chain in chains)


def _savings(chains: int) -> list[tuple[bool, int]]:
    """From the best down: whether buffers may have an annex, and how many chains get only two.

    An annex costs a few logic cells. Two buffers cost frames a second, as the host must wait.
    """
    return [(False, 0), *((True, doubled) for doubled in range(chains + 1))]


def _smallest_buffers(
    board: Board, frame_words: Sequence[int], i2c: bool, annex: bool, doubled: int
) -> tuple[list[Buffer], int]:
    """Those, and the block RAMs that are left, which are fewer than none if they do not fit."""
    sprams = board.fpga.sprams
    rams = board.fpga.block_rams - _LINK_RAMS - _I2C_RAMS * i2c - _TABLE_RAMS * len(frame_words)
    buffers = {}
    largest_first = sorted(range(len(frame_words)), key=lambda index: -frame_words[index])
    for rank, index in enumerate(largest_first):
        copies = 2 if rank < doubled else FRAME_BUFFERS
        words = max(1 << (frame_words[index] - 1).bit_length(), BLOCK_RAM_WORDS)
        if annex and copies == FRAME_BUFFERS and 8 * frame_words[index] <= 5 * words:
            words = words * 5 // 8
        blocks = -(-copies * words // SPRAM_WORDS)
        if blocks <= sprams:
            sprams -= blocks
            buffers[index] = Buffer(max(words, _SMALLEST_SPRAM_BUFFER), True, copies)
        else:
            rams -= -(-copies * words // BLOCK_RAM_WORDS)
            buffers[index] = Buffer(words, False, copies)
    return [buffers[index] for index in sorted(buffers)], rams

"""Sharing an FPGA's memory among the chains, and telling before synthesis whether a rig fits."""

from collections.abc import Sequence
from typing import NamedTuple

from ledloom_gateware.ice40 import BLOCK_RAM_WORDS, SPRAM_WORDS
from ledloom_gateware.protocol import FRAME_BUFFERS

from .board import Board

_LINK_RAMS, _TABLE_RAMS, _I2C_RAMS = 4, 2, 2
_SMALLEST_SPRAM_BUFFER = SPRAM_WORDS // 4
# From synthesis, rounded up. The tests hold them to nextpnr's own counts.
_LINK_CELLS, _SPI_CELLS, _CHAIN_CELLS, _LANE_CELLS = 640, 20, 440, 2
_SERIAL_OUT_CELLS, _PCC_CELLS, _I2C_CELLS, _WATCHDOG_CELLS = 70, 70, 440, 60
_SCAN_CELLS, _ROW_LINE_CELLS = 170, 3
_STANDBY_CELLS = 130
STAGGER_CELLS = 90
# Beyond this share of the cells, a placement may not be found.
_COMFORTABLE = 0.8


class Buffer(NamedTuple):
    words: int
    spram: bool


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


def has_room_to_stagger(board: Board, cells: int) -> bool:
    return cells + STAGGER_CELLS <= _COMFORTABLE * board.fpga.cells


def room_for(board: Board) -> str:
    spare = max(board.fpga.cells - _LINK_CELLS, 0)
    chains = spare // (_CHAIN_CELLS + _LANE_CELLS)
    return f"{chains} chain device(s), or {spare // _PCC_CELLS} IS31BL3212s, or the I2C parts"


def divide_memory(
    board: Board, frame_words: Sequence[int], *, i2c: bool, kept_rams: int = 0
) -> list[Buffer] | None:
    """A buffer for each frame, or None if they do not fit beside `kept_rams` other block RAMs."""
    buffers, spare = _smallest_buffers(board, frame_words, i2c)
    if spare < kept_rams:
        return None
    # A lone chain gets all there is, so that its length and depth can change without flashing.
    while len(buffers) == 1:
        larger, spare = _smallest_buffers(board, [buffers[0].words * 2], i2c)
        if spare < kept_rams:
            break
        buffers = larger
    return buffers


def spare_block_rams(board: Board, frame_words: Sequence[int], *, i2c: bool) -> int:
    return _smallest_buffers(board, frame_words, i2c)[1]


def _smallest_buffers(
    board: Board, frame_words: Sequence[int], i2c: bool
) -> tuple[list[Buffer], int]:
    """Those, and the block RAMs that are left, which are fewer than none if they do not fit."""
    sprams = board.fpga.sprams
    rams = board.fpga.block_rams - _LINK_RAMS - _I2C_RAMS * i2c - _TABLE_RAMS * len(frame_words)
    buffers = {}
    for index in sorted(range(len(frame_words)), key=lambda index: -frame_words[index]):
        words = max(1 << (frame_words[index] - 1).bit_length(), BLOCK_RAM_WORDS)
        blocks = -(-FRAME_BUFFERS * words // SPRAM_WORDS)
        if blocks <= sprams:
            sprams -= blocks
            buffers[index] = Buffer(max(words, _SMALLEST_SPRAM_BUFFER), spram=True)
        else:
            rams -= FRAME_BUFFERS * words // BLOCK_RAM_WORDS
            buffers[index] = Buffer(words, spram=False)
    return [buffers[index] for index in sorted(buffers)], rams

"""Levels to the words of a frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.protocol import WORD_BITS, Packing

from ...base.levels import Words

_BYTE_BITS = (1 << np.arange(8)[::-1, None]).astype(np.uint8)


def lane_words(lane_bits: int) -> int:
    """The engine shifts whole words. Any bits to spare go first, and leave the lane's far end."""
    return -(-lane_bits // WORD_BITS)


def row_groups(packing: Packing, lane_bits: int) -> int:
    return lane_words(lane_bits) * packing.width


def group_sizes(packing: Packing, lane_bits: Sequence[int]) -> NDArray[np.intp]:
    """The channels in each group of a row."""
    is_channel = _in_words(_by_clock(packing, lane_bits), packing) >= 0
    return np.asarray(is_channel.reshape(-1, WORD_BITS).sum(axis=1))


def _by_clock(packing: Packing, lane_bits: Sequence[int]) -> NDArray[np.intp]:
    """The channel of each lane's bit at each clock of a row's shift, or -1 for a spare bit."""
    by_output = np.full((packing.width, lane_words(max(lane_bits)) * WORD_BITS), -1)
    for lane, bits in enumerate(lane_bits):
        by_output[lane, :bits] = sum(lane_bits[:lane]) + np.arange(bits)
    # The last bit shifted ends at OUT0 of the nearest chip.
    return by_output.T[::-1]


class Encoder:
    """A group is 16 bits of a shift, as `Packing` orders them. It has a word for each plane.

    A channel's planes lie together, so that a small change is a short stretch of the frame. Rows
    follow each other in the `order` in which they are scanned.
    """

    def __init__(
        self,
        packing: Packing,
        lane_bits: Sequence[int],
        *,
        bits: int,
        codes: NDArray[np.uint16],
        order: Sequence[int] = (0,),
    ) -> None:
        # Each numpy routine is slow at its first use after a sleep, so `encode` uses few: all
        # rearranging is done by `take`, in orders that are worked out here.
        in_row = _by_clock(packing, lane_bits)
        row_channels = int(in_row.max()) + 1
        channels = len(order) * row_channels
        starts = np.empty(len(order), np.intp)
        starts[np.argsort(order)] = range(0, channels, row_channels)
        # Spare bits get the code after the last, which is 0.
        by_clock = np.where(in_row < 0, channels, np.add.outer(starts, in_row))

        self._codes = None if np.array_equal(codes, np.arange(codes.size)) else codes
        coded = np.zeros(channels + 1, "<u2")
        self._coded, self._coded_bytes = coded[:channels], coded.view(np.uint8)
        low_bytes = 2 * _in_words(by_clock, packing).reshape(1, -1)
        self._high_then_low = np.stack([low_bytes + 1, low_bytes])
        words = np.arange(by_clock.size).reshape(WORD_BITS, -1)
        self._by_group = words[-bits:].T.ravel()

    def encode(self, levels: NDArray[np.uint16]) -> Words:
        self._coded[:] = levels if self._codes is None else self._codes.take(levels)
        planes = self._coded_bytes.take(self._high_then_low) & _BYTE_BITS
        return np.packbits(planes, bitorder="little").view("<u2").take(self._by_group)


def _in_words(by_clock: NDArray[np.intp], packing: Packing) -> NDArray[np.intp]:
    blocks = by_clock.reshape(-1, packing.block_words * WORD_BITS)
    parts = np.hsplit(blocks, [packing.block_words * (WORD_BITS - packing.left_bits)])
    shape = len(blocks), packing.block_words
    return np.dstack([part.reshape(*shape, part.shape[1] // shape[1]) for part in parts])

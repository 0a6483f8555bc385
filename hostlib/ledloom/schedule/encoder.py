"""Levels to the words of a frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.protocol import WORD_BITS, Packing

Words = NDArray[np.uint16]

_BYTE_BITS = (1 << np.arange(8)[::-1, None]).astype(np.uint8)


def lane_words(lane_bits: int) -> int:
    """The engine shifts whole words. Any bits to spare go first, and leave the lane's far end."""
    return -(-lane_bits // WORD_BITS)


def row_groups(packing: Packing, lane_bits: int) -> int:
    return lane_words(lane_bits) * packing.width


class Encoder:
    """A group is 16 bits of a shift, as `Packing` orders them. It has a word for each plane.

    A channel's planes lie together, so that a small change is a short stretch of the frame. Rows
    follow each other in the `order` in which they are scanned.
    """

    def __init__(
        self,
        packing: Packing,
        *,
        lanes: int,
        lane_bits: int,
        bits: int,
        codes: NDArray[np.uint16],
        order: Sequence[int] = (0,),
    ) -> None:
        # Each numpy routine is slow at its first use after a sleep, so `encode` uses few: all
        # rearranging is done by `take`, in orders that are worked out here.
        channels = len(order) * lanes * lane_bits
        clocks = lane_words(lane_bits) * WORD_BITS
        # Which channel each bit belongs to. Spare bits get the code after the last, which is 0.
        by_clock = np.full((len(order), clocks, packing.width), channels)
        # The last bit shifted ends at OUT0 of the nearest chip.
        by_output = by_clock[:, ::-1][:, :lane_bits, :lanes].swapaxes(1, 2)
        by_output[np.argsort(order)] = np.arange(channels).reshape(by_output.shape)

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

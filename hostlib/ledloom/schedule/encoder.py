"""Levels to the words of a frame."""

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.protocol import lanes_in_word

from .timing import OUTPUTS_PER_CHIP

Words = NDArray[np.uint16]


def frame_groups(lanes: int, chips: int) -> int:
    return chips * lanes_in_word(lanes)


class Encoder:
    """A group is the next 16 bits to shift, lane 0 lowest. It has a word for each plane.

    A channel's planes lie together, so that a small change is a short stretch of the frame.
    """

    def __init__(self, *, lanes: int, chips: int, bits: int, codes: NDArray[np.uint16]) -> None:
        self._lanes = lanes
        self._codes = codes
        self._masks = (1 << np.arange(bits)[::-1, None]).astype(np.uint16)
        self._by_clock = np.zeros((chips * OUTPUTS_PER_CHIP, lanes_in_word(lanes)), np.uint16)

    def encode(self, levels: NDArray[np.uint16]) -> Words:
        by_lane = self._codes.take(levels).reshape(self._lanes, -1)
        # The first bit shifted ends at OUT15 of the farthest chip.
        self._by_clock[::-1, : self._lanes] = by_lane.T
        planes = np.packbits(self._by_clock.ravel() & self._masks != 0, axis=1, bitorder="little")
        return planes.view("<u2").T.ravel()

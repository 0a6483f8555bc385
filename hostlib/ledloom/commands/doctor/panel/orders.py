"""The orders of pixels that a panel may have, narrowed down by where single pixels light."""

import itertools

import numpy as np

from ....picture.panel import Order
from .trials import Keys


class Orders:
    def __init__(self, width: int, height: int, rows: int) -> None:
        self._width, count = width, height // 2 // rows
        self.outputs = width * count
        bands = range(count)
        subsets = [part for n in range(count + 1) for part in itertools.combinations(bands, n)]
        blocks = [block for block in range(width, 0, -1) if width % block == 0]
        # Where several descriptions give one order, the first is the plainest.
        found: dict[bytes, tuple[Order, bool]] = {}
        for turns, block, order in itertools.product(
            subsets, blocks, itertools.permutations(bands)
        ):
            band, x = (rule := Order(block, order, turns)).pixels(width)
            pixels = (band * rows * width + x).astype(np.int32)
            found.setdefault(pixels.tobytes(), (rule, False))
            found.setdefault((width * height - 1 - pixels).tobytes(), (rule, True))
        self._rules = list(found.values())
        # For each order, the pixel that each output of R1 lights in row 0.
        self._pixels = np.frombuffer(b"".join(found), np.int32).reshape(len(found), -1)
        self._left = np.arange(len(found))

    def __len__(self) -> int:
        return len(self._left)

    def most_telling(self) -> int:
        """The output on whose place the orders that are left differ the most."""
        places = np.sort(self._pixels[self._left], axis=0)
        return int(np.count_nonzero(np.diff(places, axis=0), axis=0).argmax())

    def keep(self, output: int, x: int, y: int) -> None:
        self._left = self._left[self._pixels[self._left, output] == y * self._width + x]

    def layout(self) -> Keys:
        """The first order that is left, as the keys of a `layout`."""
        (block, bands, turned), is_upside_down = self._rules[self._left[0]]
        keys: Keys = {"block": block} if len(bands) > 1 or turned else {}
        keys |= {"bands": list(bands)} if len(bands) > 1 else {}
        keys |= {"reversed": list(turned)} if turned else {}
        return keys | ({"rotate": 180} if is_upside_down else {})

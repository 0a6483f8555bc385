"""The light that a refresh cycle gives to each code."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .slots import DITHER, ZEROS, Slot
from .timing import Timing

Floats = NDArray[np.float64]


def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """`left @ right` without BLAS, whose threads spin for longer than such products take."""
    return np.asarray(np.einsum("...ij,...jk->...ik", left, np.ascontiguousarray(right)))


class CycleLight:
    """A slot gives its plane some light, less the turn-on delay if the slot before was dark.

    Group g of a lane's channels is g places ahead in the staggered slots. So there is a row of
    `bits` for each place, which says which bit of a whole code each slot shows. The dither counts
    as the bit above the code's highest, and zeros as the bit above that.
    """

    def __init__(self, slots: Sequence[Slot], timing: Timing, whole: int, dithered: int) -> None:
        delays = timing.delays
        self.whole, self.dithered = whole, dithered
        special = {DITHER: self.whole, ZEROS: self.whole + 1}
        shown = np.array([special.get(slot.plane, self.whole - 1 - slot.plane) for slot in slots])
        ruled = np.flatnonzero([slot.staggered and slot.plane != DITHER for slot in slots])
        planes = {slots[index].plane for index in ruled.tolist()}
        self.last_place = sum(1 << plane for plane in planes)
        places = np.arange(self.last_place >> min(planes) if planes else 1)
        self.bits = np.tile(shown, (places.size, 1))
        ahead = places[:, None] + np.arange(ruled.size)
        self.bits[:, ruled] = shown[ruled].take(ahead, mode="wrap")

        latches_ns = np.cumsum([0] + [slot.cycles for slot in slots]) * timing.cycle_ns
        self.round_ns = float(latches_ns[-1])
        self._on_ns, self._off_ns = _enabled_windows(slots, timing)
        self._bounds_ns = latches_ns + delays.latch_off_ns
        enabled_ns = self._enabled_until(self._bounds_ns)
        self._lit_ns = np.diff(enabled_ns)
        self._loss_ns = (self._enabled_until(latches_ns + delays.latch_on_ns) - enabled_ns)[:-1]
        self.alone_ns = self._lit_ns - self._loss_ns  # of each slot, after a dark one

    def of_codes(self) -> tuple[Floats, Floats, Floats]:
        """The least, the mean and the most light of every code, over all the places."""
        places, size = np.arange(len(self.bits))[:, None], self.whole + 2
        alone, together = np.zeros((places.size, size)), np.zeros((places.size, size, size))
        np.add.at(alone, (places, self.bits), self.alone_ns)
        np.add.at(together, (places, self.bits, np.roll(self.bits, 1, axis=1)), self._loss_ns)
        # Each further bit doubles the table: it adds its light, and what it saves beside others.
        light = np.zeros((places.size, 1))
        for bit in range(self.whole + bool(self.dithered)):
            gain = alone[:, bit, None] + together[:, bit, bit, None]
            for other in range(bit):
                saved = together[:, bit, other, None] + together[:, other, bit, None]
                gain = np.concatenate([gain, gain + saved], axis=1)
            light = np.concatenate([light, light + gain], axis=1)
        least, mean, most = (self._dither(of(light, axis=0)) for of in (np.min, np.mean, np.max))
        return least, mean, most

    def stretches(self) -> tuple[Floats, Floats]:
        """When each slot's light would start and end. Both are equal in a slot that has none."""
        window = np.searchsorted(self._off_ns, self._bounds_ns[:-1], "right")
        window = window.clip(max=self._on_ns.size - 1)
        starts = self._on_ns[window].clip(self._bounds_ns[:-1], self._bounds_ns[1:])
        return starts, starts + self._lit_ns

    def longest_dark_ns(self, code: int) -> float:
        """For a code with some light in every refresh cycle."""
        starts, ends = self.stretches()
        gaps = (
            np.append(starts[lit][1:], starts[lit][0] + self.round_ns) - ends[lit]
            for lit in (code >> self.dithered >> self.bits) % 2 == 1
        )
        return max(0.0, *(float(some.max()) for some in gaps))

    def _dither(self, light: Floats) -> Floats:
        """The mean over the dither's refresh cycles, from the light without and with its flash."""
        if not self.dithered:
            return light
        without, lit = light.reshape(2, -1)
        share = np.arange(1 << self.dithered) / (1 << self.dithered)
        return (without[:, None] + np.outer(lit - without, share)).ravel()

    def _enabled_until(self, times_ns: Floats) -> Floats:
        edges_ns = np.column_stack([self._on_ns, self._off_ns]).ravel()
        totals_ns = np.append(0, np.cumsum(self._off_ns - self._on_ns).repeat(2)[:-1])
        return np.asarray(np.interp(times_ns, edges_ns, totals_ns))


def _enabled_windows(slots: Sequence[Slot], timing: Timing) -> tuple[Floats, Floats]:
    """When the outputs come on and go off, from the round before to the round after."""
    spans = [span for slot in slots for span in slot.spans] * 3
    edges_ns = np.cumsum([0] + [span.cycles for span in spans]) * timing.cycle_ns
    edges_ns -= edges_ns[-1] / 3
    changes = np.diff([0, *(span.enabled for span in spans), 0])
    on_ns = edges_ns[changes > 0] + timing.delays.enable_on_ns
    off_ns = edges_ns[changes < 0] + timing.delays.enable_off_ns
    return on_ns, np.minimum(off_ns, np.append(on_ns[1:], np.inf))

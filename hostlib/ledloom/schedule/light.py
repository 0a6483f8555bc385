"""The light that a round gives to each code."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.clock import CYCLE_NS
from ledloom_gateware.protocol import ROUND_PLANES

from .slots import DITHER, ZEROS, Slot
from .timing import Delays

Floats = NDArray[np.float64]


class Light:
    """A slot gives its plane some light, less the turn-on delay if the slot before was dark."""

    def __init__(self, slots: Sequence[Slot], delays: Delays) -> None:
        self._planes = np.array([slot.plane for slot in slots])
        latches_ns = np.cumsum([0] + [slot.cycles for slot in slots]) * CYCLE_NS
        self.round_ns = float(latches_ns[-1])
        self._on_ns, self._off_ns = _enabled_windows(slots, delays)
        self._bounds_ns = latches_ns + delays.latch_off_ns
        enabled_ns = self._enabled_until(self._bounds_ns)
        self._lit_ns = np.diff(enabled_ns)
        self._loss_ns = (self._enabled_until(latches_ns + delays.latch_on_ns) - enabled_ns)[:-1]

    def alone_ns(self, plane: int) -> float:
        """The light in a round of a channel that has only this plane."""
        lit = self._planes == plane
        return float(self._lit_ns[lit].sum() - self._loss_ns[lit & ~np.roll(lit, 1)].sum())

    def of_codes(self, bits: int) -> Floats:
        """For every code, its light in a round; averaged over the rounds if it is dithered."""
        whole = min(bits, ROUND_PLANES)
        lit = self._lit_slots(np.arange(1 << whole), whole)
        without = self._total(lit)
        if bits == whole:
            return without
        lit[:, self._planes == DITHER] = True
        share = np.arange(1 << bits - whole) / (1 << bits - whole)
        return (without[:, None] + np.outer(self._total(lit) - without, share)).ravel()

    def longest_dark_ns(self, code: int, bits: int) -> float:
        """For a code with some light in every round."""
        whole = min(bits, ROUND_PLANES)
        lit = self._lit_slots(np.array([code >> bits - whole]), whole)[0]
        starts = np.maximum(self._bounds_ns[:-1][lit, None], self._on_ns).ravel()
        ends = np.minimum(self._bounds_ns[1:][lit, None], self._off_ns).ravel()
        starts, ends = starts[ends > starts], ends[ends > starts]
        gaps = np.append(starts[1:], starts[0] + self.round_ns) - ends
        return max(float(gaps.max()), 0.0)

    def _lit_slots(self, codes: NDArray[np.int64], bits: int) -> NDArray[np.bool_]:
        is_plane = (self._planes != ZEROS) & (self._planes != DITHER)
        masks = np.where(is_plane, 1 << (bits - 1 - self._planes), 0).astype(np.uint16)
        return (codes.astype(np.uint16)[:, None] & masks).astype(bool)

    def _total(self, lit: NDArray[np.bool_]) -> Floats:
        turns_on = lit & ~np.roll(lit, 1, axis=1)
        total: Floats = np.einsum("cs,s->c", lit, self._lit_ns)
        total -= np.einsum("cs,s->c", turns_on, self._loss_ns)
        return total

    def _enabled_until(self, times_ns: Floats) -> Floats:
        overlap = np.minimum(times_ns[:, None], self._off_ns) - self._on_ns
        return np.asarray(overlap.clip(min=0).sum(axis=1))


def _enabled_windows(slots: Sequence[Slot], delays: Delays) -> tuple[Floats, Floats]:
    """When the outputs come on and go off, from the round before to the round after."""
    spans = [span for slot in slots for span in slot.spans] * 3
    edges_ns = np.cumsum([0] + [span.cycles for span in spans]) * CYCLE_NS
    edges_ns -= edges_ns[-1] / 3
    changes = np.diff([0, *(span.enabled for span in spans), 0])
    on_ns = edges_ns[changes > 0] + delays.enable_on_ns
    off_ns = edges_ns[changes < 0] + delays.enable_off_ns
    return on_ns, np.minimum(off_ns, np.append(on_ns[1:], np.inf))

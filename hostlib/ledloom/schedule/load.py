"""The current that a flat grey draws from the supply, through a refresh cycle."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .judge import Schedule
from .light import CycleLight, Floats, product
from .timing import Timing

_GREYS_AT_ONCE = 128


class Load:
    """Current counts in shares of all outputs being on, and charge in nanoseconds of that.

    A grey is a code of the whole planes. The dither's one short flash is left out.
    """

    def __init__(self, schedule: Schedule, timing: Timing, group_sizes: NDArray[np.intp]) -> None:
        slots = [slot for visit in schedule.visits for slot in visit * schedule.rows]
        light = CycleLight(slots, timing, schedule.whole, 0)
        starts_ns, ends_ns = light.stretches()
        self._bits = np.arange(schedule.whole)
        self.top = (1 << self._bits.size) - 1
        self.round_ns = light.round_ns

        places = np.bincount(
            np.arange(group_sizes.size) % len(light.bits), group_sizes, len(light.bits)
        )
        shares = np.einsum(
            "p,bps->bs", places / places.sum(), light.bits == self._bits[:, None, None]
        )
        totals_ns = np.cumsum(shares * (ends_ns - starts_ns), axis=1)
        self._times_ns = np.column_stack([starts_ns, ends_ns]).ravel()
        self._totals_ns = np.pad(totals_ns.repeat(2, axis=1)[:, :-1], ((0, 0), (1, 0)))

    def current(self, grey: int, edges_ns: Floats) -> Floats:
        """The mean between each of the times and the next."""
        (totals_ns,) = self._of_greys(np.array([grey]), self._until(edges_ns))
        current: Floats = np.diff(totals_ns[0]) / np.diff(edges_ns)
        return current

    def peaks(self, greys: NDArray[np.intp], window_ns: float) -> Floats:
        """For each grey, the current in its worst window."""
        starts_ns = np.concatenate([self._times_ns, self._times_ns - window_ns])
        charges_ns = self._until(starts_ns + window_ns) - self._until(starts_ns)
        some = self._of_greys(greys, charges_ns / window_ns)
        return np.concatenate([currents.max(axis=1) for currents in some])

    def means(self, greys: NDArray[np.intp]) -> Floats:
        return np.vstack([*self._of_greys(greys, self._totals_ns[:, -1:] / self.round_ns)])[:, 0]

    def ripples_ns(self) -> Floats:
        """For every grey, the charge that capacitors must hold beside a supply of the mean."""
        lead_ns = self._totals_ns - np.outer(self._totals_ns[:, -1], self._times_ns / self.round_ns)
        some = self._of_greys(np.arange(self.top + 1), lead_ns)
        return np.concatenate([np.ptp(charges_ns, axis=1) for charges_ns in some])

    def _until(self, times_ns: Floats) -> Floats:
        """Each plane's charge up to each of the times, which may lie in other refresh cycles."""
        turns, within_ns = np.divmod(times_ns - self._times_ns[0], self.round_ns)
        within_ns += self._times_ns[0]
        return np.array(
            [turns * row[-1] + np.interp(within_ns, self._times_ns, row) for row in self._totals_ns]
        )

    def _of_greys(self, greys: NDArray[np.intp], by_plane: Floats) -> Iterator[Floats]:
        for first in range(0, len(greys), _GREYS_AT_ONCE):
            yield product(
                (greys[first : first + _GREYS_AT_ONCE, None] >> self._bits & 1) * 1.0, by_plane
            )

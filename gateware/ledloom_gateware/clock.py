"""The logic clock, and the one place where time becomes cycles."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Clock:
    """An oscillator, and the dividers of the PLL that makes the logic clock from it.

    The defaults give 39.75 MHz, the nearest that 12 MHz gets to twice the chains' fastest CLOCK.
    """

    oscillator_hz: int = 12_000_000
    divr: int = 0
    divf: int = 52
    divq: int = 4

    @property
    def hz(self) -> float:
        return self.oscillator_hz * (self.divf + 1) / (self.divr + 1 << self.divq)

    @property
    def cycle_ns(self) -> float:
        return 1e9 / self.hz

    def cycles_at_least(self, width_ns: float) -> int:
        """The fewest cycles that keep a minimum width.

        From a microsecond up, a width can be a whole number of cycles, which a slightly fast
        crystal would cut short. Those get 1 % of margin.
        """
        margin = 1.01 if width_ns >= 1000 else 1.0
        return math.ceil(width_ns * margin / self.cycle_ns)


# That of a bitstream whose identity names none, and of a component that is given none.
USUAL_CLOCK = Clock()
CLOCK_HZ = round(USUAL_CLOCK.hz)  # for designs that were written against a release

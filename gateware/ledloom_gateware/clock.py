"""The logic clock, and the one place where time becomes cycles."""

import math

CRYSTAL_HZ = 12_000_000
# The nearest that the PLL gets to 40 MHz, which is twice the chains' fastest CLOCK.
PLL_DIVF = 52
PLL_DIVQ = 4
CLOCK_HZ = CRYSTAL_HZ * (PLL_DIVF + 1) >> PLL_DIVQ
CYCLE_NS = 1e9 / CLOCK_HZ


def cycles_at_least(width_ns: float) -> int:
    """The fewest cycles that keep a minimum width.

    From a microsecond up, a width can be a whole number of cycles, which a slightly fast crystal
    would cut short. Those get 1 % of margin.
    """
    margin = 1.01 if width_ns >= 1000 else 1.0
    return math.ceil(width_ns * margin / CYCLE_NS)

"""Measuring pins in cycles. None of this shares a timer or a rounding with the design."""

import math

from amaranth import Module, Mux, Signal, Value

from ledloom_gateware.clock import CLOCK_HZ

# Ten times what a poor crystal is off by.
CLOCK_TOLERANCE = 0.001


def shortest(width_ns: float) -> int:
    """The fewest cycles that last `width_ns`, also on a fast clock."""
    return math.ceil(width_ns * 1e-9 * CLOCK_HZ * (1 + CLOCK_TOLERANCE))


def longest(width_ns: float) -> int:
    """The most cycles that stay within `width_ns`, also on a slow clock."""
    return math.floor(width_ns * 1e-9 * CLOCK_HZ * (1 - CLOCK_TOLERANCE))


def implies(condition: Value, consequence: Value) -> Value:
    return ~condition.bool() | consequence.bool()


class Since:
    """Cycles since `event`, or since power-on, counted as far as `most`.

    `now` is 0 in the cycle of an event, when `previous` is the distance to the one before.
    """

    def __init__(self, m: Module, event: Value, *, most: int) -> None:
        self.previous = Signal(range(most + 1))
        self.now = Mux(event, 0, self.previous)
        m.d.sync += self.previous.eq(Mux(self.now < most, self.now + 1, most))


class Pin:
    """`age` is the cycles since its last edge, and `width` the length of the level an edge ends."""

    def __init__(self, m: Module, level: Value, *, most: int) -> None:
        was = Signal.like(level)
        m.d.sync += was.eq(level)
        self.level = level
        self.changed = level != was
        self.rose = (level & ~was).any()
        self.fell = (~level & was).any()
        since = Since(m, self.changed, most=most)
        self.age, self.width = since.now, since.previous

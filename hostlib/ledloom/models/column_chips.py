"""The chips that drive a panel's columns: their limits, and what each LATCH pulse means to them.

In some, the number of CLOCK edges in the pulse is a command. Where no datasheet says which bits of
a register matter, a chip here needs those that the working drivers agree on.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from .probe import Probe


@dataclass(frozen=True)
class Commands:
    """By the number of clocks. A pulse with none does no harm, even where it latches nothing."""

    data: tuple[int, ...]
    # The registers without which the chip stays dark. Each needs a word, with at least these bits.
    needed: Mapping[int, int] = field(default_factory=dict)
    optional: tuple[int, ...] = ()

    @property
    def known(self) -> list[int]:
        return [0, *self.data, *self.needed, *self.optional]


@dataclass(frozen=True)
class ColumnChip:
    clock_hz: float
    enable_width_ns: float
    two_latches: bool
    commands: Commands | None = None  # None for a latch that is open while LATCH is high
    width_ns: float = 20  # of CLOCK and of LATCH
    latch_setup_ns: float = 7


_FM6126A = ColumnChip(30e6, 40, True, Commands(data=(0, 3), needed={11: 0, 12: 0x0040}))
_CHIPS = {
    "FM6124": ColumnChip(30e6, 30, True),
    "ICN2037": ColumnChip(35e6, 40, True),
    "FM6126A": _FM6126A,
    "ICN2038S": _FM6126A,
    "FM6127": replace(_FM6126A, commands=Commands((0, 3), {11: 0, 12: 0x0040, 10: 0})),
    "DP3246": ColumnChip(30e6, 40, False, Commands((3,), {11: 0, 12: 0xFF00})),
    # It allows 25 MHz, but at 3.3 V a bit takes 50 ns to leave it and 3 ns to enter the next.
    "MBI5124": ColumnChip(1e9 / 53, 65, False, Commands((0,), optional=(4,)), latch_setup_ns=5),
}


def column_chip(probe: Probe) -> ColumnChip | None:
    if probe.driver and probe.driver not in _CHIPS:
        raise ValueError(f"there is no model of {probe.driver!r}, only of {', '.join(_CHIPS)}")
    return _CHIPS.get(probe.driver)


def commands_of(probe: Probe) -> Commands | None:
    if chip := column_chip(probe):
        return chip.commands
    if probe.data_clocks or probe.setup_clocks:
        return Commands((probe.data_clocks,), optional=probe.setup_clocks)
    return None


def has_two_latches(probe: Probe) -> bool:
    return chip.two_latches if (chip := column_chip(probe)) else probe.latch_type == "double"

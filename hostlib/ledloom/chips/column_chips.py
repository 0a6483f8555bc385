"""The chips that drive a panel's columns, and the keys that name or describe them.

This module has no `SETTINGS`, since these chips come only on a panel.
"""

from dataclasses import replace
from typing import NamedTuple

from ledloom_gateware.protocol import MOST_SETUP_WORDS, WORD_BITS

from ..parsing.table import Table, Value
from .chain import SetupWord, ShiftChip

_COLOURS = 3


class ColumnChip(NamedTuple):
    fastest_clock_hz: float
    enable_width_ns: float
    data_clocks: int = 0
    setup: tuple[tuple[int, int], ...] = ()  # each word, and its clocks
    forbidden_clocks: tuple[int, ...] = ()
    why_no_faster: str = ""


_FM6126A = ColumnChip(30e6, 40, data_clocks=3, setup=((0x7FFF, 11), (0x0040, 12)))
COLUMN_CHIPS = {
    "FM6124": ColumnChip(30e6, 30),
    "ICN2037": ColumnChip(35e6, 40),
    "FM6126A": _FM6126A,
    "ICN2038S": _FM6126A,
    # No datasheet of these two was found, so they keep the FM6126A's limits.
    "FM6127": _FM6126A._replace(setup=((0xFFCE, 11), (0xE062, 12), (0x5F00, 10))),
    # The zeros that end its sequence are those that end every set-up.
    "DP3246": _FM6126A._replace(setup=((0, 3), (0x00FF, 11), (0xFF00, 12))),
    "MBI5124": ColumnChip(
        1e9 / 53,
        65,
        forbidden_clocks=(3,),
        why_no_faster=", since at 3.3 V it takes 53 ns to pass a bit on to the next chip",
    ),
}
PWM_CHIPS = (
    *("ICN2053", "ICND2053", "ICND2055", "ICND2153", "FM6353", "FM6363"),
    *("MBI5051", "MBI5153", "DP3264", "SM16380"),
)


def read_driver(table: Table) -> str:
    """The name of the column chip, or nothing if it is not given."""
    if not (value := table.get("driver")):
        return ""
    known, name = ", ".join(COLUMN_CHIPS), value.text().upper()
    if name.startswith(PWM_CHIPS):
        value.fail(
            f"the {name} makes its own PWM, and ledloom cannot drive such panels, as those with "
            f"the ICN2053 or the FM6353; it knows {known}"
        )
    if name not in COLUMN_CHIPS:
        value.fail(
            f"{value.text()!r} is unknown; choose from {known}. Leave the key out for plain shift "
            "registers, and give `setup` and `data_clocks` for another chip that needs them. Chips "
            "with their own PWM, such as the ICN2053 and the FM6353, cannot be driven"
        )
    return name


def with_column_chip(chip: ShiftChip, driver: str, table: Table) -> ShiftChip:
    """`chip`, within the driver's limits, and with its commands or with those in `table`."""
    column = COLUMN_CHIPS.get(driver, ColumnChip(0, 0))

    def clocks_of(value: Value) -> int:
        if (clocks := value.integer(0, WORD_BITS - 1)) in column.forbidden_clocks:
            value.fail(f"the datasheet of the {driver} forbids a LAT pulse of {clocks} clocks")
        return clocks

    setup = [SetupWord((word,), clocks) for word, clocks in column.setup]
    if value := table.get("setup"):
        if len(value.items()) > MOST_SETUP_WORDS:
            value.fail(f"may have {MOST_SETUP_WORDS} words at most")
        setup = []
        for item in (each.table() for each in value.items()):
            setup.append(SetupWord(_words(item.require("word")), clocks_of(item.require("clocks"))))
            item.finish()
    data_clocks = table.get("data_clocks")
    return replace(
        chip,
        enable_width_ns=max(chip.enable_width_ns, column.enable_width_ns),
        shortest_flash_ns=max(chip.shortest_flash_ns, column.enable_width_ns),
        data_clocks=clocks_of(data_clocks) if data_clocks else column.data_clocks,
        setup=tuple(setup),
    )


def _words(value: Value) -> tuple[int, ...]:
    if len(value.items()) not in (1, _COLOURS):
        value.fail("give one word for all the lines, or three for R, G and B")
    return tuple(each.integer(0, (1 << WORD_BITS) - 1) for each in value.items())

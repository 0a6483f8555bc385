"""Any shift register with a latch and an active-low ENABLE, as the rig file describes it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self, get_args

from ..models import Probe
from ..parsing.table import Table
from ..parsing.units import MILLIAMPERE, NANOSECOND, NUMBER
from ..schedule.timing import Delays, Style
from .chain import Chain, ChainSettings, ShiftChip
from .options import one_of
from .settings import Starter

# An MBI5124 at 3.3 V: 50 ns from CLOCK to SERIAL-OUT, and 3 ns of set-up time.
_SLOWEST_CASCADE_NS = 53


@dataclass(frozen=True, kw_only=True)
class GenericSettings(ChainSettings):
    part = "generic"
    current_key = "current"
    # Pin numbers differ, so these are the names that datasheets use.
    pins: ClassVar[dict[str, str]] = {
        "clk": "CLOCK (CLK, SCLK or SRCLK)",
        "latch": "LATCH (LE, LAT or RCLK)",
        "enable_n": "ENABLE (OE or BLANK)",
        "sin": "SERIAL-IN (SDI, SIN or SER)",
        "serial_out": "SERIAL-OUT (SDO, SOUT or QH')",
    }
    starter = Starter(
        "wall",
        """\
outputs = 16  # of each chip: 8 or 16
lanes = 2  # data lines that share CLOCK, LATCH and ENABLE
chips = 6  # on each lane
layout = { width = 8, height = 8, colors = "RGB" }  # also serpentine, rotate, flip, tiles or map
# current = "20 mA"  # of one output; `ledloom plan` then states the total
# enable_width = "300 ns"  # the narrowest ENABLE pulse that the datasheet allows
# shortest_flash = "200 ns"  # the shortest light that the outputs make in full
# delays = { latch_on = 50, latch_off = 90, enable_on = 50, enable_off = 90 }  # typical, in ns
# latch_in_dark = true  # for chips with two latches, such as the FM6124 and ICN2037
""",
    )

    # What holds unless the rig file says otherwise.
    usual_chip: ClassVar[ShiftChip] = ShiftChip(
        outputs=16,
        enable_width_ns=3000,
        shortest_flash_ns=480,
        enable_off_is_bounded=True,
        typical_delays=Delays(
            latch_on_ns=100, latch_off_ns=100, enable_on_ns=100, enable_off_ns=100
        ),
        current_ma=None,
    )

    @classmethod
    def read_chip(cls, table: Table) -> ShiftChip:
        chip = cls.usual_chip
        if value := table.get("outputs"):
            chip = replace(chip, outputs=one_of(value, NUMBER, (8, 16)))
        if value := table.get("current"):
            chip = replace(chip, current_ma=value.quantity(MILLIAMPERE, 0.01, 1000))
        if value := table.get("enable_width"):
            chip = replace(chip, enable_width_ns=value.quantity(NANOSECOND, 1, 100_000))
        if value := table.get("shortest_flash"):
            chip = replace(chip, shortest_flash_ns=value.quantity(NANOSECOND, 1, 20_000))
        return replace(chip, stated=frozenset(filter(table.get, ("outputs", "enable_width"))))

    @classmethod
    def read_shape(cls, table: Table) -> Self:
        shape = super().read_shape(table)
        if not ((value := table.get("latch_in_dark")) and value.boolean()):
            return shape
        if (style := table.get("schedule")) and style.choice(get_args(Style)) != "plain":
            style.fail(
                f"the {style.text()} `schedule` moves LATCH while the LEDs are lit, which "
                "`latch_in_dark` forbids; leave out `schedule`, and ENABLE alone times the light"
            )
        stated = shape.chip.stated | {"latch_in_dark"}
        return replace(shape, chip=replace(shape.chip, latch_in_dark=True, stated=stated))

    def chip_pin(self, signal: str) -> str:
        return self.pins.get(signal.rstrip("0123456789")) or super().chip_pin(signal)

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        yield "most shift registers at 5 V need a level shifter on their inputs, such as a 74HCT245"
        yield from self._cascade_cautions(name)
        yield from super().cautions(name, signals)

    def _cascade_cautions(self, name: str) -> Iterator[str]:
        period_ns = 1e9 / self.clock_hz
        if self.chips > 1 and period_ns < _SLOWEST_CASCADE_NS:
            yield (
                f"each chip of {name!r} must pass a bit on within {period_ns:.0f} ns, which is its "
                "delay from CLOCK to SERIAL-OUT plus the next chip's set-up time; an MBI5124 at "
                '3.3 V cannot, and needs clock = "10 MHz"'
            )

    def probe(self, name: str) -> Probe:
        chip, probe = self.chip, super().probe(name)
        if "outputs" in chip.stated:
            probe = replace(probe, outputs=chip.outputs)
        if "enable_width" in chip.stated:
            probe = replace(probe, enable_width_ns=chip.enable_width_ns)
        return replace(probe, two_latches="latch_in_dark" in chip.stated)


SETTINGS = GenericSettings
DRIVER = Chain

"""Any shift register with a latch and an active-low ENABLE, as the rig file describes it."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, Self, get_args

from ledloom_gateware.protocol import MOST_CHIPS, WORD_BITS

from ..base.table import Table, Value
from ..base.units import MILLIAMPERE, NANOSECOND
from ..pins.trace import Probe
from .chain import Chain, ChainSettings, ShiftChip
from .chain.figures import headline_figures
from .chain.limits import read_limits
from .schedule.timing import Delays, Style
from .settings import Figures, LinkSpeeds, Starter

# An MBI5124 at 3.3 V: 50 ns from CLOCK to SERIAL-OUT, and 3 ns of set-up time.
_SLOWEST_CASCADE_NS = 53
_MOST_OUTPUTS = 64


class DescribedSettings(ChainSettings):
    """Chips whose figures come from the rig file, alone or on a panel."""

    current_key = "current"
    # Pin numbers differ, so these are the names that datasheets use.
    pins: ClassVar[dict[str, str]] = {
        "clk": "CLOCK (CLK, SCLK or SRCLK)",
        "latch": "LATCH (LE, LAT or RCLK)",
        "enable_n": "ENABLE (OE or BLANK)",
        "sin": "SERIAL-IN (SDI, SIN or SER)",
        "serial_out": "SERIAL-OUT (SDO, SOUT or QH')",
    }
    # What holds unless the rig file says otherwise.
    usual_chip: ClassVar[ShiftChip] = ShiftChip(
        outputs=16,
        enable_width_ns=3000,
        shortest_flash_ns=480,
        enable_off_is_bounded=True,
        latch_in_dark=True,
        typical_delays=Delays(
            latch_on_ns=100, latch_off_ns=100, enable_on_ns=100, enable_off_ns=100
        ),
        current_ma=None,
    )

    @classmethod
    def read_chip(cls, table: Table) -> ShiftChip:
        chip = cls.usual_chip
        if value := table.get("outputs"):
            chip = replace(chip, outputs=cls.read_outputs(value))
        if value := table.get("current"):
            chip = replace(chip, current_ma=value.quantity(MILLIAMPERE, 0.01, 1000))
        limits = read_limits(table)
        widths_ns = [limits["enable_low"]] if "enable_low" in limits else []
        if value := table.get("enable_width"):
            widths_ns.append(value.quantity(NANOSECOND, 1, 100_000))
        width_ns = max(widths_ns, default=chip.enable_width_ns)
        chip = replace(chip, enable_width_ns=width_ns, limits=tuple(limits.items()))
        if value := table.get("shortest_flash"):
            chip = replace(chip, shortest_flash_ns=value.quantity(NANOSECOND, 1, 20_000))
        return replace(chip, stated=frozenset(filter(table.get, ("outputs", "enable_width"))))

    @classmethod
    def read_outputs(cls, value: Value) -> int:
        return value.integer(1, _MOST_OUTPUTS)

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
        return replace(probe, limits=dict(chip.limits))


@dataclass(frozen=True, kw_only=True)
class GenericSettings(DescribedSettings):
    part = "generic"
    starter = Starter(
        "wall",
        """\
outputs = 16  # of each chip
lanes = 2  # data lines that share CLOCK, LATCH and ENABLE
chips = 6  # on each lane
layout = { width = 8, height = 8, colors = "RGB" }  # also serpentine, rotate, flip, tiles or map
# latch_type = "transparent"  # or "edge" or "double"; the first two allow a faster schedule
# current = "20 mA"  # of one output; `ledloom plan` then states the total
# enable_width = "300 ns"  # the narrowest ENABLE pulse that the datasheet allows
# limits = { clock_period = "40 ns", latch_high = "20 ns" }  # the datasheet's other times
# shortest_flash = "200 ns"  # the shortest light that the outputs make in full
# delays = { latch_on = 50, latch_off = 90, enable_on = 50, enable_off = 90 }  # typical, in ns
""",
    )

    latch_type: str = ""  # as the rig file states it

    @classmethod
    def read_shape(cls, table: Table) -> Self:
        shape, latch_type = super().read_shape(table), _read_latch_type(table)
        in_dark = latch_type == "double" if latch_type else shape.chip.latch_in_dark
        if (style := table.get("schedule")) and style.choice(get_args(Style)) != "plain":
            if latch_type == "double":
                style.fail(
                    f"the {style.text()} `schedule` moves LATCH while the LEDs are lit, which a "
                    "double latch does not allow; leave out `schedule`"
                )
            in_dark = False
        if shape.lane_words > MOST_CHIPS:
            most = MOST_CHIPS * WORD_BITS // shape.chip.outputs
            table.require("chips").fail(f"a lane may have {most} such chips; use more `lanes`")
        chip = replace(shape.chip, latch_in_dark=in_dark)
        return replace(shape, chip=chip, latch_type=latch_type)

    def with_earlier_defaults(self, table: Table, key: str) -> Iterator[Self]:
        yield from super().with_earlier_defaults(table, key)
        if self.chip.latch_in_dark and not self.latch_type:
            yield self._in_light
            yield from self._in_light.with_earlier_defaults(table, key)

    @property
    def _in_light(self) -> Self:
        return replace(self, chip=replace(self.chip, latch_in_dark=False))

    def figures(self, speeds: LinkSpeeds) -> Figures:
        figures = super().figures(speeds) | {"latch_type": self.latch_type or None}
        if not self.latch_type and self._in_light.timing != self.timing:
            with suppress(ValueError):  # an exact `refresh` may be out of its reach
                figures["with_latch_type"] = headline_figures(self._in_light.schedule)
        return figures

    def describe(self, figures: Figures) -> Iterator[tuple[str, str]]:
        yield from super().describe(figures)
        if other := figures.get("with_latch_type"):
            gain = "{refresh_hz:.1f} Hz, {bits_shown} bits and {duty:.1%} duty".format(**other)
            yield "latch_type", "is not given, so LATCH moves only in the dark"
            yield "", f'"transparent" or "edge", if the chip is so, would give {gain}'

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        if not (self.latch_type or self.timing.pulses_only):
            yield (
                f"the `schedule` or the refresh rate of {name!r} needs LATCH to move while the "
                "LEDs are lit, so a chip with two latches would show wrong levels; check the "
                "datasheet, and give its `latch_type`"
            )
        yield from super().cautions(name, signals)

    def probe(self, name: str) -> Probe:
        probe = super().probe(name)
        return replace(probe, latch_type=self.latch_type or probe.latch_type)


def _read_latch_type(table: Table) -> str:
    value, stored = table.get("latch_type"), table.get("latch_in_dark")
    if value and stored:
        stored.fail("`latch_type` takes the place of this key; leave it out")
    if stored:
        return "double" if stored.boolean() else "transparent"
    return value.choice(("transparent", "edge", "double")) if value else ""


SETTINGS = GenericSettings
DRIVER = Chain

"""The rig keys of a chain of shift registers, and all that follows from them."""

import bisect
import contextlib
import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self, cast, get_args

from ledloom_gateware.clock import CLOCK_HZ, cycles_at_least
from ledloom_gateware.protocol import (
    DITHER_PLANES,
    MOST_CHIPS,
    MOST_LANES,
    MOST_ROWS,
    ROUND_PLANES,
    SLOWEST_HALF_PERIOD,
)

from ...frame import Levels
from ...links.chain import frame_wire_bytes
from ...models import Probe
from ...parsing.table import Table
from ...parsing.units import HERTZ, NANOSECOND, OHM
from ...picture.layout import Layout, read_layout
from ...schedule.compiler import Schedule, compile_schedule
from ...schedule.encoder import lane_words, row_groups
from ...schedule.load import Load
from ...schedule.timing import Delays, Style, Timing
from ..settings import Figures, LinkSpeeds, PinRequest, Settings, Starter
from .figures import current_figures, describe_chain, doubt_figures, schedule_figures
from .rows import LEAST_SCANNED_HZ, ONE_ROW, Rows, read_rows

_SLOWEST_CLOCK_HZ = math.ceil(CLOCK_HZ / (2 * SLOWEST_HALF_PERIOD))
_LONGEST_DELAY_NS = 20_000
_LONGEST_QUICK_DELAY_NS = 500
_NARROWEST_ENABLE_CYCLES = 2  # that the gateware can time


@dataclass(frozen=True, kw_only=True)
class ShiftChip:
    """The datasheet figures that a chain's driver needs."""

    outputs: int
    enable_width_ns: float
    shortest_flash_ns: float
    enable_off_is_bounded: bool  # the datasheet gives a maximum for it
    latch_in_dark: bool = False  # LATCH may move only while ENABLE is high
    typical_delays: Delays
    current_ma: float | None  # of one output, if the rig file tells


@dataclass(frozen=True, kw_only=True)
class ChainSettings(Settings):
    """Lanes of equal length that share CLOCK, LATCH and ENABLE, and may serve rows in turn."""

    starter: ClassVar[Starter] = Starter(
        "wall",
        """\
lanes = 2  # data lines that share CLOCK, LATCH and ENABLE
chips = 6  # on each lane, with 16 channels a chip
depth = 12  # bits a channel
layout = { width = 8, height = 8, colors = "RGB" }  # also serpentine, rotate, flip, tiles or map
# rows = 4  # that take turns on the same chips, which makes 4 times the channels
# resistor = "1k"  # the one that sets the current; `ledloom plan` then states it
# max_current = "2 A"  # dims a picture that would draw more on average; needs the resistor
""",
    )
    usual_clock_hz: ClassVar[float] = 20e6

    chip: ShiftChip
    lanes: int
    chips: int
    rows: Rows = ONE_ROW
    depth: int = ROUND_PLANES
    style: Style = "flash"
    stagger: bool = True
    half_period_cycles: int = 1
    min_refresh_hz: float = 0
    stated_delays: tuple[tuple[str, float], ...] = ()

    @classmethod
    @abstractmethod
    def read_chip(cls, table: Table) -> ShiftChip:
        """The part's figures, with those keys of `table` that only this part has."""

    @classmethod
    def read_shape(cls, table: Table) -> Self:
        """The chips and how they are wired, with every other key at its default."""
        lanes, chips, rows = table.get("lanes"), table.get("chips"), table.get("rows")
        return cls(
            chip=cls.read_chip(table),
            lanes=lanes.integer(1, MOST_LANES) if lanes else 1,
            chips=chips.integer(1, MOST_CHIPS) if chips else 1,
            rows=read_rows(table, rows.integer(1, MOST_ROWS) if rows else 1),
        )

    @classmethod
    def read(cls, table: Table) -> Self:
        shape = cls.read_shape(table)
        depth, schedule, stagger = table.get("depth"), table.get("schedule"), table.get("stagger")
        clock, min_refresh = table.get("clock"), table.get("min_refresh")
        clock_hz = clock.quantity(HERTZ, _SLOWEST_CLOCK_HZ, 20e6) if clock else cls.usual_clock_hz
        least_hz = LEAST_SCANNED_HZ if shape.rows.scanned else 0
        settings = dataclasses.replace(
            shape,
            depth=depth.integer(1, ROUND_PLANES + DITHER_PLANES) if depth else ROUND_PLANES,
            style=cast(Style, schedule.choice(get_args(Style))) if schedule else "flash",
            stagger=stagger.boolean() if stagger else True,
            # The fastest CLOCK that is no faster than asked.
            half_period_cycles=math.ceil(CLOCK_HZ / (2 * clock_hz)),
            min_refresh_hz=min_refresh.quantity(HERTZ, 1, 1e6) if min_refresh else least_hz,
            stated_delays=_read_delays(table.table("delays")),
        )
        if schedule and settings.style == "plain" and settings.depth > ROUND_PLANES:
            schedule.fail(
                f"the plain schedule is too slow to dither; use a depth of {ROUND_PLANES}"
            )
        if settings.min_refresh_hz:
            try:
                settings.schedule  # noqa: B018 - compiled now for the sake of its error
            except ValueError:
                settings._refuse_as_too_slow(table)
        return settings

    def _refuse_as_too_slow(self, table: Table) -> NoReturn:
        """Even one bit misses the minimum refresh. Name the key that can mend that."""

        def works(**changes: Any) -> bool:
            with contextlib.suppress(ValueError):
                return bool(dataclasses.replace(self, depth=1, **changes).schedule)
            return False

        def most(limit: float, changed: Callable[[int], dict[str, Any]]) -> int:
            return bisect.bisect(range(1, int(limit)), False, key=lambda n: not works(**changed(n)))

        rows, wanted = self.rows, f"{self.min_refresh_hz:g} Hz"
        settle_ns = most(rows.settle_ns, lambda ns: {"rows": rows._replace(settle_ns=ns)})
        if rows.scanned and settle_ns and (value := table.get("row_settle")):
            value.fail(
                f"this leaves {rows.total} rows too little light at {wanted}; "
                f"the most that fits is {settle_ns} ns"
            )
        cure = "spread the chips over more lanes" + ", or scan fewer rows" * rows.scanned
        if fastest_hz := most(self.min_refresh_hz, lambda hz: {"min_refresh_hz": hz}):
            (table.get("min_refresh") or table).fail(
                f"even at one bit this chain refreshes at only {fastest_hz} Hz, not {wanted}; "
                f"ask for less in `min_refresh`, or {cure}"
            )
        table.fail(f"a row's turn is too short to shift its data; raise the `clock`, or {cure}")

    @property
    def lane_bits(self) -> int:
        return self.chips * self.chip.outputs

    @property
    def lane_words(self) -> int:
        return lane_words(self.lane_bits)

    @property
    def row_channels(self) -> int:
        return self.lanes * self.lane_bits

    @cached_property
    def channels(self) -> int:
        return self.rows.total * self.row_channels

    @property
    def max_level(self) -> int:
        return (1 << self.depth) - 1

    @property
    def groups(self) -> int:
        """In one row."""
        return row_groups(self.lanes, self.lane_bits)

    @property
    def frame_words(self) -> int:
        return self.rows.total * self.groups * self.depth

    @property
    def shape(self) -> str:
        rows = f" in {self.rows.total} rows" if self.rows.scanned else ""
        return f"{self.lanes} × {self.chips} chips{rows}"

    @property
    def clock_hz(self) -> float:
        return CLOCK_HZ / (2 * self.half_period_cycles)

    @property
    def timing(self) -> Timing:
        chip, rows = self.chip, self.rows
        delays = dataclasses.replace(chip.typical_delays, **dict(self.stated_delays))
        is_quick = delays.enable_off_ns <= _LONGEST_QUICK_DELAY_NS
        enable_ends_light = chip.enable_off_is_bounded and is_quick
        pulses_suffice = enable_ends_light and chip.enable_width_ns <= chip.shortest_flash_ns
        return Timing(
            lane_words=self.lane_words,
            half_period_cycles=self.half_period_cycles,
            enable_cycles=max(cycles_at_least(chip.enable_width_ns), _NARROWEST_ENABLE_CYCLES),
            shortest_flash_ns=chip.shortest_flash_ns,
            enable_ends_light=enable_ends_light,
            pulses_only=(
                self.style == "plain" or chip.latch_in_dark or (rows.scanned and pulses_suffice)
            ),
            delays=delays,
            style=self.style,
            stagger=self.stagger and self.style != "plain" and not rows.scanned,
            rows=rows.total,
            row_settle_cycles=cycles_at_least(rows.settle_ns),
        )

    @cached_property
    def schedule(self) -> Schedule:
        return compile_schedule(self.timing, self.depth, self.min_refresh_hz)

    @property
    def load(self) -> Load:
        return Load(self.schedule, self.timing.delays, self.groups)

    def read_layout(self, table: Table) -> Layout:
        return read_layout(table, self.channels, self.row_channels)

    def output_name(self, channel: int) -> str:
        row, in_row = divmod(channel, self.row_channels)
        chip, output = divmod(in_row, self.chip.outputs)
        name = f"lane {chip // self.chips}, chip {chip % self.chips}, OUT{output}"
        return f"row {row}, {name}" if self.rows.scanned else name

    def peak_current_ma(self) -> float | None:
        return self.chip.current_ma and self.row_channels * self.chip.current_ma

    def average_current_ma(self, levels: Levels) -> float | None:
        if not self.chip.current_ma:
            return None
        lit = float(self.schedule.light_ns.take(levels).sum()) / self.schedule.round_ns
        return lit * self.chip.current_ma

    def dimmed(self, levels: Levels, factor: float) -> Levels:
        light_ns = self.schedule.light_ns
        brightest_allowed = light_ns.searchsorted(light_ns.take(levels) * factor, "right") - 1
        return brightest_allowed.astype(levels.dtype)

    def pin_requests(self, table: Table, pins: Table, *, watchdog: bool) -> Iterator[PinRequest]:
        for signal in ("clk", "latch", "enable_n"):
            yield PinRequest(signal, pins.get(signal))
        yield from _numbered_pins(pins, "sin", self.lanes, f"{self.lanes} lanes")
        if self.rows.scanned:
            yield from _numbered_pins(pins, "row", self.rows.lines, str(self.rows))
        if serial_out := pins.get("serial_out"):
            yield PinRequest("serial_out", serial_out, optional=True)

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        if self.schedule.error > 1:
            yield f"with these `delays`, the light of {name!r} is less linear than usual"
        yield "LEDs with their own supply need a pull-up on ENABLE, behind a buffer"
        if self.rows.scanned:
            yield "rows need a pull-up on each switch's gate, so that they are off at power-on"
        if "serial_out" in signals:
            yield "SERIAL-OUT from a 5 V chip needs a level shifter"

    def chip_pin(self, signal: str) -> str:
        if signal.startswith("row"):
            return self.rows.line_name(int(signal.removeprefix("row")))
        return super().chip_pin(signal)

    def with_fewer_pins(self, count: int) -> str | None:
        return self.rows.with_fewer_pins(count)

    def probe(self, name: str) -> Probe:
        return Probe(
            name,
            self.part,
            self.lanes,
            self.chips,
            delays=dict(self.stated_delays),
            rows=self.rows.total,
            direct_rows=self.rows.direct,
            row_settle_ns=self.rows.settle_ns,
        )

    def figures(self, speeds: LinkSpeeds) -> Figures:
        schedule = self.schedule
        words = self.frame_words // self.depth * schedule.bits
        figures = {
            "lanes": self.lanes,
            "chips": self.chips,
            "rows": self.rows.total,
            "schedule": self.style,
            "clock_hz": self.clock_hz,
            "depth": self.depth,
            **schedule_figures(schedule, speeds.host_bytes_per_second / frame_wire_bytes(words)),
            **current_figures(schedule, self.load, self.chip.current_ma, self.row_channels),
            **doubt_figures(schedule, self.timing),
        }
        if self.min_refresh_hz:
            figures["min_refresh_hz"] = self.min_refresh_hz
            free = dataclasses.replace(self, min_refresh_hz=0).schedule
            figures["without_min_refresh"] = {
                "bits_shown": free.bits,
                "refresh_hz": free.refresh_hz,
                "duty": free.duty,
            }
        return figures

    def describe(self, figures: Figures) -> Iterator[tuple[str, str]]:
        yield "shape", f"{self.shape}, at {self.clock_hz / 1e6:.3f} MHz"
        yield from describe_chain(figures)


def read_resistor(table: Table, *, gain_mv: float, rated_ma: tuple[float, float]) -> float | None:
    """An output's current in mA, for a part whose current is `gain_mv` over its resistor."""
    if not (value := table.get("resistor")):
        return None
    ohm = value.quantity(OHM, 1, 1e6)
    least_ma, most_ma = rated_ma
    if not least_ma <= gain_mv / ohm <= most_ma:
        value.fail(
            f"{ohm:g} Ω gives {gain_mv / ohm:.1f} mA, and the part is rated for {least_ma} to "
            f"{most_ma} mA; use {gain_mv / most_ma:g} to {gain_mv / least_ma:g} Ω"
        )
    return gain_mv / ohm


def _numbered_pins(pins: Table, key: str, count: int, reason: str) -> Iterator[PinRequest]:
    named = value.items() if (value := pins.get(key)) else None
    if value and named is not None and len(named) != count:
        value.fail(f"the chain has {reason}, so it needs {count} pins, not {len(named)}")
    for number in range(count):
        yield PinRequest(f"{key}{number}", named[number] if named else None)


def _read_delays(table: Table) -> tuple[tuple[str, float], ...]:
    stated = {
        field.name: value.quantity(NANOSECOND, 0, _LONGEST_DELAY_NS)
        for field in dataclasses.fields(Delays)
        if (value := table.get(field.name.removesuffix("_ns")))
    }
    table.finish()
    if any(ns > _LONGEST_QUICK_DELAY_NS for key, ns in stated.items() if key != "enable_off_ns"):
        table.fail(
            f"only enable_off may be above {_LONGEST_QUICK_DELAY_NS} ns; "
            "the datasheets' maxima are 200 to 350"
        )
    return tuple(stated.items())

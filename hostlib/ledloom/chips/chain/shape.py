"""A chain's size, rows and timing, and the light and the current that follow from them."""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ledloom_gateware.clock import USUAL_CLOCK, Clock
from ledloom_gateware.protocol import ROUND_PLANES, ROW_LINES, SM5266_STAGES, Packing, RowSelect
from ledloom_gateware.spec import ChainMode

from ...base.levels import Levels
from ...base.table import Table
from ...base.units import HERTZ, NANOSECOND
from ..schedule.compiler import compile_schedule, fastest_schedule
from ..schedule.encoder import group_sizes, lane_words, row_groups
from ..schedule.judge import Load, Schedule
from ..schedule.timing import Delays, Style, Timing
from ..settings import Settings

# A slower pattern flickers plainly, so the rig must ask for it.
LEAST_SCANNED_HZ = 50
_REGISTER_LINES = {
    RowSelect.SHIFT: ("clock", "blank", "data"),
    RowSelect.SM5266: ("clock", "data", "blank", "group's low bit", "group's high bit"),
    RowSelect.AB: ("clock", "data"),
}
# By the number that rpi-rgb-led-matrix has for them, as `--led-row-addr-type`.
_ROW_TYPES = {"0": "binary", "1": "ab", "2": "direct", "3": "shift", "4": "sm5266", "5": "shift"}

LONGEST_QUICK_DELAY_NS = 500
_NARROWEST_ENABLE_CYCLES = 2  # that the gateware can time


class Rows(NamedTuple):
    total: int = 1
    select: RowSelect = RowSelect.BINARY
    settle_ns: float = 1000
    settle_is_stated: bool = False
    clock_hz: float = 5e6  # of a register
    flexible: bool = False  # the gateware serves any `total` and `select`

    def __str__(self) -> str:
        if self.flexible or self.has_register:
            return f"{self.total} rows on {self.lines} lines"
        return f"{self.total} {'direct rows' if self.direct else 'rows on a binary address'}"

    @property
    def scanned(self) -> bool:
        return self.total > 1

    @property
    def direct(self) -> bool:
        return self.select is RowSelect.DIRECT

    @property
    def has_register(self) -> bool:
        return self.scanned and self.select in _REGISTER_LINES

    @property
    def register(self) -> str:
        """The kind of row register, as the rig file names it, or empty."""
        return self.select.name.lower() * self.has_register

    @property
    def change_half_periods(self) -> int:
        """Half periods of the register's clock in a row change. The last ends the blanking."""
        clocks = SM5266_STAGES if self.select is RowSelect.SM5266 else 1
        return (2 * clocks + 1) * self.has_register

    @property
    def lines(self) -> int:
        address = (self.total - 1).bit_length()
        if self.flexible:
            return ROW_LINES
        if self.has_register:
            return min(max(address, 3), len(_REGISTER_LINES[self.select]))
        return self.total if self.direct and self.scanned else address

    def line_name(self, line: int) -> str:
        if self.has_register:
            return f"the {_REGISTER_LINES[self.select][line]} input of the row register"
        if self.direct:
            return f"the switch of row {line}, active low"
        return f"address input A{line} of the row decoder"

    def with_fewer_pins(self, count: int) -> str | None:
        """The rows that need `count` fewer lines, in words."""
        lines = self.lines - count
        if not self.scanned or lines < 0 or self.has_register or self.flexible:
            return None
        binary = self._replace(select=RowSelect.BINARY, total=min(1 << lines, self.total))
        ways = [self._replace(total=lines)] * (self.direct and lines > 1) + [binary]
        return ", or ".join(str(way) if way.scanned else "a single row" for way in ways)


ONE_ROW = Rows()


def read_rows(table: Table, total: int) -> Rows:
    select, settle, clock = (table.get(f"row_{key}") for key in ("select", "settle", "clock"))
    kinds = {kind.name.lower(): kind for kind in RowSelect}
    if select and (name := _ROW_TYPES.get(select.word)):
        select.fail(f'for rpi-rgb-led-matrix\'s row type {select.raw}, write "{name}"')
    return Rows(
        total,
        select=kinds[select.choice(kinds)] if select else ONE_ROW.select,
        settle_ns=settle.quantity(NANOSECOND, 0, 1e10) if settle else ONE_ROW.settle_ns,
        settle_is_stated=bool(settle),
        clock_hz=clock.quantity(HERTZ, 1e4, 10e6) if clock else ONE_ROW.clock_hz,
    )


class SetupWord(NamedTuple):
    """A word for every chip of a lane, and the CLOCK edges for which LATCH is then high."""

    words: tuple[int, ...]  # they repeat over the lanes
    clocks: int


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
    data_clocks: int = 0  # the CLOCK edges for which LATCH is high after a plane
    setup: tuple[SetupWord, ...] = ()
    limits: tuple[tuple[str, float], ...] = ()  # the rig file's, in ns, by the name of their rule
    stated: frozenset[str] = frozenset()  # the keys with which the rig file gave any of these


@dataclass(frozen=True, kw_only=True)
class ChainShape(Settings):
    """Lanes that share CLOCK, LATCH and ENABLE, and may serve rows in turn."""

    chip: ShiftChip
    lanes: int
    chips: int  # on the longest lane
    uneven_chips: tuple[int, ...] = ()  # on each lane, if they differ
    spare_outputs: int = 0  # at the far end of each lane
    inverted: tuple[str, ...] = ()  # as `ChainSpec` has it
    rows: Rows = ONE_ROW
    depth: int = ROUND_PLANES
    style: Style = "flash"
    stagger: bool = True
    dense: bool = True
    half_period_cycles: int = 1
    margins: bool = True  # below the fastest CLOCK, LATCH and ENABLE have time to spare too
    forcing_key: str = ""  # the key for whose sake the timing is tighter than by default
    min_refresh_hz: float = 0
    exact_refresh_hz: float = 0
    flicker_free_from: float = 0
    visual_refresh_hz: float = 0
    stated_delays: tuple[tuple[str, float], ...] = ()
    logic_clock: Clock = USUAL_CLOCK

    @property
    def chips_by_lane(self) -> tuple[int, ...]:
        return self.uneven_chips or (self.chips,) * self.lanes

    @cached_property
    def bits_by_lane(self) -> tuple[int, ...]:
        return tuple(chips * self.chip.outputs - self.spare_outputs for chips in self.chips_by_lane)

    @property
    def lane_bits(self) -> int:
        """The outputs on the longest lane."""
        return self.chips * self.chip.outputs - self.spare_outputs

    @property
    def lane_words(self) -> int:
        return lane_words(self.lane_bits)

    @property
    def row_channels(self) -> int:
        return sum(self.bits_by_lane)

    @cached_property
    def channels(self) -> int:
        return self.rows.total * self.row_channels

    @property
    def max_level(self) -> int:
        return (1 << self.depth) - 1

    @property
    def packing(self) -> Packing:
        return Packing.of(self.lanes, dense=self.dense)

    @property
    def groups(self) -> int:
        """The encoder's groups in one row."""
        return row_groups(self.packing, self.lane_bits)

    @property
    def frame_words(self) -> int:
        return self.rows.total * self.groups * self.depth

    @property
    def shape(self) -> str:
        rows = f" in {self.rows.total} rows" if self.rows.scanned else ""
        chips = " + ".join(map(str, self.uneven_chips)) or f"{self.lanes} × {self.chips}"
        return f"{chips} chips{rows}"

    @property
    def clock_hz(self) -> float:
        return self.logic_clock.hz / (2 * self.half_period_cycles)

    @property
    def has_commands(self) -> bool:
        """Whether the gateware needs to hold LATCH, and to send set-up words."""
        return bool(self.chip.data_clocks or self.chip.setup or self.rows.flexible)

    @property
    def row_half_period_cycles(self) -> int:
        return math.ceil(self.logic_clock.hz / (2 * self.rows.clock_hz))

    @property
    def mode(self) -> ChainMode:
        """The gateware's mode. A plain schedule leaves a stagger unused."""
        return ChainMode.of(scanned=self.rows.scanned, stagger=self.stagger)

    @property
    def timing(self) -> Timing:
        chip, rows, cycles = self.chip, self.rows, self.logic_clock.cycles_at_least
        delays = replace(chip.typical_delays, **dict(self.stated_delays))
        is_quick = delays.enable_off_ns <= LONGEST_QUICK_DELAY_NS
        enable_ends_light = chip.enable_off_is_bounded and is_quick
        pulses_suffice = enable_ends_light and chip.enable_width_ns <= chip.shortest_flash_ns
        spare_cycles = (self.half_period_cycles - 1) * self.margins
        enable_cycles = max(cycles(chip.enable_width_ns), _NARROWEST_ENABLE_CYCLES)
        return Timing(
            clock=self.logic_clock,
            lane_words=self.lane_words,
            half_period_cycles=self.half_period_cycles,
            spare_cycles=spare_cycles,
            enable_cycles=enable_cycles + bool(spare_cycles),
            shortest_flash_ns=chip.shortest_flash_ns,
            enable_ends_light=enable_ends_light,
            pulses_only=(
                self.style == "plain" or chip.latch_in_dark or (rows.scanned and pulses_suffice)
            ),
            delays=delays,
            style=self.style,
            mode=ChainMode.of(scanned=rows.scanned, stagger=self.stagger and self.style != "plain"),
            rows=rows.total,
            row_settle_cycles=cycles(rows.settle_ns),
            row_change_cycles=rows.change_half_periods * self.row_half_period_cycles,
            data_clocks=chip.data_clocks,
            setup_clocks=tuple(word.clocks for word in chip.setup),
        )

    @cached_property
    def schedule(self) -> Schedule:
        return self._compile(early_dither=True)

    def _compile(self, *, early_dither: bool) -> Schedule:
        keys = self.exact_refresh_hz, self.flicker_free_from, self.visual_refresh_hz
        return compile_schedule(self.timing, self.depth, self.min_refresh_hz, *keys, early_dither)

    @property
    def fastest(self) -> Schedule:
        return fastest_schedule(self.timing, self.depth, self.min_refresh_hz)

    @property
    def dithers_early(self) -> bool:
        """Whether fewer than twelve planes are whole, and others are dithered."""
        return self.schedule.whole < min(self.schedule.bits, ROUND_PLANES)

    @property
    def may_dither_early(self) -> bool:
        """`dithers_early`, with no compiling unless a key could cause it. Rows imply such a key."""
        keys = self.min_refresh_hz, self.exact_refresh_hz, self.flicker_free_from
        return any(keys) and self.dithers_early

    @cached_property
    def without_early_dither(self) -> Schedule | None:
        """The schedule for older gateware. Only `min_refresh` lets it drop planes instead."""
        if not self.dithers_early:
            return self.schedule
        if self.min_refresh_hz:
            with contextlib.suppress(ValueError):
                return self._compile(early_dither=False)
        return None

    @property
    def needs_early_dither(self) -> bool:
        return not self.without_early_dither

    @property
    def load(self) -> Load:
        return Load(self.schedule, group_sizes(self.packing, self.bits_by_lane))

    def lane_places(self, channels: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each channel's lane, and its place on that from the FPGA's end."""
        starts, in_row = np.cumsum([0, *self.bits_by_lane]), np.mod(channels, self.row_channels)
        lanes = np.asarray(starts.searchsorted(in_row, "right") - 1)
        return lanes, in_row - starts[lanes]

    def output_name(self, channel: int) -> str:
        row, (lane, place) = channel // self.row_channels, self.lane_places(channel)
        chip, output = divmod(int(place), self.chip.outputs)
        name = f"lane {lane}, chip {chip}, OUT{output}"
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
        # Looking up every level, in order, is much quicker than many channels in no order.
        by_table = 4 * levels.size > light_ns.size
        allowed_ns = (light_ns if by_table else light_ns.take(levels)) * factor
        brightest = (light_ns.searchsorted(allowed_ns, "right") - 1).astype(levels.dtype)
        return brightest.take(levels) if by_table else brightest

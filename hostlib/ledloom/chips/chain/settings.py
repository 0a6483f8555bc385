"""The rig keys and the pins of a chain of shift registers."""

import bisect
import contextlib
import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import fields, replace
from typing import Any, ClassVar, NoReturn, Self, cast, get_args

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import (
    DITHER_PLANES,
    MOST_CHIPS,
    MOST_LANES,
    MOST_ROWS,
    ROUND_PLANES,
    SLOWEST_HALF_PERIOD,
)

from ...base.errors import InputError
from ...base.table import Table, Value
from ...base.units import HERTZ, NANOSECOND, OHM, PERCENT
from ...picture.layout import Layout, read_layout
from ...picture.panel import read_folded_layout
from ...pins.trace import Probe
from ..schedule.timing import Delays, Style
from ..settings import PinRequest, Starter
from .figures import ChainFigures
from .limits import unmet_limits, within_chips_limits
from .shape import (
    LEAST_SCANNED_HZ,
    LONGEST_QUICK_DELAY_NS,
    ONE_ROW,
    ShiftChip,
    read_rows,
)

_LONGEST_DELAY_NS = 20_000
# On every board, this makes CLOCK high and low for two cycles, of which one is to spare.
_DEFAULT_CLOCK_HZ = 10e6


class ChainSettings(ChainFigures):
    """What a part of shift registers extends, with its `part`, `pins` and `read_chip`."""

    starter = Starter(
        "wall",
        """\
lanes = 2  # data lines that share CLOCK, LATCH and ENABLE
chips = 6  # on each lane, with 16 channels a chip
depth = 12  # bits a channel
layout = { width = 8, height = 8, colors = "RGB" }  # also serpentine, rotate, flip, tiles or map
# rows = 4  # that take turns on the same chips, which makes 4 times the channels
# clock = "20 MHz"  # twice the default speed, for very short wires: it leaves no timing margin
# resistor = "1k"  # the one that sets the current; `ledloom plan` then states it
# max_current = "2 A"  # dims a picture that would draw more on average; needs the resistor
""",
    )
    usual_clock_hz: ClassVar[float] = 20e6  # what a rig gets that the default is too slow for

    @classmethod
    @abstractmethod
    def read_chip(cls, table: Table) -> ShiftChip:
        """The part's figures, with those keys of `table` that only this part has."""

    @classmethod
    def read_shape(cls, table: Table) -> Self:
        """The chips and how they are wired, with every other key at its default."""
        chips, rows = _read_chips(table), table.get_or("rows", 1)
        return cls(
            chip=cls.read_chip(table),
            lanes=len(chips),
            chips=max(chips),
            uneven_chips=chips if len(set(chips)) > 1 else (),
            rows=read_rows(table, rows.integer(1, MOST_ROWS)),
        )

    @classmethod
    def read(cls, table: Table, clock: Clock) -> Self:
        shape = cls.read_shape(table)
        depth, schedule, stagger = table.get("depth"), table.get("schedule"), table.get("stagger")
        rate, min_refresh = table.get("clock"), table.get("min_refresh")
        slowest_hz = math.ceil(clock.hz / (2 * SLOWEST_HALF_PERIOD))
        clock_hz = rate.quantity(HERTZ, slowest_hz, 20e6) if rate else _DEFAULT_CLOCK_HZ
        least_hz = LEAST_SCANNED_HZ if shape.rows.scanned else 0
        settings = replace(
            shape,
            logic_clock=clock,
            depth=depth.integer(1, ROUND_PLANES + DITHER_PLANES) if depth else ROUND_PLANES,
            style=cast(Style, schedule.choice(get_args(Style))) if schedule else "flash",
            stagger=(stagger.boolean() if stagger else True) and not shape.has_commands,
            inverted=_read_inverted(table),
            half_period_cycles=_half_period_cycles(clock, clock_hz),
            min_refresh_hz=min_refresh.quantity(HERTZ, 1, 1e6) if min_refresh else least_hz,
            stated_delays=_read_delays(table.table("delays")),
        )
        if schedule and settings.style == "plain" and settings.depth > ROUND_PLANES:
            schedule.fail(
                f"the plain schedule is too slow to dither; use a depth of {ROUND_PLANES}"
            )
        settings, refresh = within_chips_limits(settings, table), table.get("refresh")
        exact_hz = refresh.quantity(HERTZ, 1, 1e6) if refresh else 0
        key = next(filter(table.get, ("refresh", "min_refresh")), "rows")
        choices = [settings]
        if not (table.get("flicker_free_from") or table.get("visual_refresh")):
            earlier = settings.with_earlier_defaults(table, key)
            choices += (each for each in earlier if not unmet_limits(each))
        # A board that was flashed for a stored rig file has no early dither to fall back on.
        tries = ((each, may_dither) for may_dither in (False, True) for each in choices)
        settings = next((s for s, may in tries if s._reaches(exact_hz, may)), choices[-1])
        if not settings._reaches(0):
            settings._refuse_as_too_slow(table)
        ways = {
            "refresh": cls._at_exactly,
            "visual_refresh": cls._visited_at,
            "flicker_free_from": cls._free_from,
        }
        return settings._meeting([(ways[key], value) for key in ways if (value := table.get(key))])

    def _meeting(self, asked: list[tuple[Callable[[Self, Value], Self], Value]]) -> Self:
        """A key that fails is tried again last, so that what its error offers suits the others."""
        if not asked:
            return self
        (meet, value), *others = asked
        try:
            met = meet(self, value)
        except InputError:
            if not others:
                raise
            return meet(self._meeting(others), value)
        return met._meeting(others)

    def with_earlier_defaults(self, table: Table, key: str) -> Iterator[Self]:
        """Ever tighter timings, for a stored rig file whose `key` the defaults cannot meet."""
        yield (tight := replace(self, margins=False, forcing_key=key))
        if not table.get("clock"):
            half_period_cycles = _half_period_cycles(self.logic_clock, self.usual_clock_hz)
            yield replace(tight, half_period_cycles=half_period_cycles)

    def _changed(self, **changes: Any) -> Self | None:
        """The chain with these changes, or None if it would have no schedule."""
        with contextlib.suppress(ValueError):
            changed = replace(self, **changes)
            return changed if changed.schedule else None
        return None

    def _reaches(self, exact_hz: float, may_dither: bool = True) -> bool:
        """Whether there is a schedule with the least refresh rate, and with this one if not 0."""
        if not (exact_hz or self.min_refresh_hz):
            return True
        exact = self._changed(exact_refresh_hz=exact_hz)
        return bool(exact and (may_dither or not exact_hz or not exact.needs_early_dither))

    def _at_exactly(self, value: Value) -> Self:
        def at(hz: float) -> Self | None:
            return self._changed(exact_refresh_hz=hz)

        wanted_hz, free = value.quantity(HERTZ, 1, 1e6), self.fastest
        if wanted_hz < self.min_refresh_hz:
            value.fail(f"is below `min_refresh`, which is {self.min_refresh_hz:g} Hz; lower that")
        if settings := at(wanted_hz):
            return settings
        floor_hz = max(math.ceil(self.min_refresh_hz), 1)
        near = (int(free.refresh_hz * 0.97**step) for step in range(20))
        if not (usual_hz := next((hz for hz in near if floor_hz <= hz <= 1e6 and at(hz)), 0)):
            value.fail("this chain cannot keep an exact rate; leave the key out")
        below, above = (wanted_hz, 1e6 + 1) if wanted_hz < usual_hz else (floor_hz - 1, wanted_hz)
        least = _last_that_works(at, usual_hz, int(below))
        most = _last_that_works(at, usual_hz, math.ceil(above))
        value.fail(
            f"at {free.bits} bits this chain refreshes at {least} to {most} Hz, and not at "
            f"{wanted_hz:g} Hz; choose one of those, or lower the `depth`"
        )

    def _visited_at(self, value: Value) -> Self:
        def at(hz: float) -> Self | None:
            return self._changed(visual_refresh_hz=hz)

        wanted_hz = value.quantity(HERTZ, 1, 1e6)
        if not self.rows.scanned:
            value.fail("is for a chain that scans rows; use `min_refresh` or `flicker_free_from`")
        # Near the limit, a higher rate may have an accurate schedule where this one has none.
        if settings := next(filter(None, (at(wanted_hz * 1.04**step) for step in range(8))), None):
            return settings
        usual_hz = int(self.schedule.visual_refresh_hz)
        most = _last_that_works(at, usual_hz, math.ceil(wanted_hz), within=0.03)
        value.fail(
            f"this chain can visit its rows at up to {most} Hz, not at {wanted_hz:g} Hz; "
            f"ask for that, or {self._cures()}"
        )

    def _free_from(self, value: Value) -> Self:
        def at(per_mille: float) -> Self | None:
            return self._changed(flicker_free_from=per_mille / 1000)

        wanted = value.quantity(PERCENT, 0.001, 100)
        if settings := at(10 * wanted):
            return settings
        if not at(1000):
            svm = self.schedule.flicker.svm(self.schedule.codes[-1:])[0]
            value.fail(
                f"this chain cannot be free of flicker even at full light, where its SVM is "
                f"{svm:.2f}; leave the key out, or {self._cures()}"
            )
        least = _last_that_works(at, 1000, int(10 * wanted), within=0.03) / 10
        value.fail(
            f'this chain can be free of flicker from "{least:g} %", not from {wanted:g} %; '
            f"ask for that, or {self._cures()}"
        )

    def _cures(self) -> str:
        cures = ["more lanes", *["a faster `clock`"] * (self.half_period_cycles > 1)]
        cures += ["another `schedule`"] * (self.style == "plain")
        cures += ["no `refresh`"] * bool(self.exact_refresh_hz)
        return f"use {', '.join(cures)} or fewer bits in `depth`"

    def _refuse_as_too_slow(self, table: Table) -> NoReturn:
        """Even one bit misses the minimum refresh. Name the key that can mend that."""

        def works(**changes: Any) -> bool:
            with contextlib.suppress(ValueError):
                return bool(replace(self, depth=1, **changes).fastest)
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
        at_usual_clock = rows._replace(clock_hz=ONE_ROW.clock_hz)
        if (value := table.get("row_clock")) and works(rows=at_usual_clock):
            value.fail(f"this leaves {rows.total} rows too little light at {wanted}; raise it")
        cure = "spread the chips over more lanes" + ", or scan fewer rows" * rows.scanned
        if fastest_hz := most(self.min_refresh_hz, lambda hz: {"min_refresh_hz": hz}):
            (table.get("min_refresh") or table).fail(
                f"even at one bit this chain refreshes at only {fastest_hz} Hz, not {wanted}; "
                f"ask for less in `min_refresh`, or {cure}"
            )
        table.fail(f"a row's turn is too short to shift its data; raise the `clock`, or {cure}")

    def read_layout(self, table: Table) -> Layout:
        if self.rows.scanned and (block := table.table("layout").get("block")):
            if self.uneven_chips:
                block.fail("needs lanes of one length; give the layout a `map` in its place")
            return read_folded_layout(table, self.lanes, self.rows.total, self.lane_bits)
        return read_layout(table, self.channels, self.row_channels)

    def pin_requests(self, table: Table, pins: Table, *, watchdog: bool) -> Iterator[PinRequest]:
        for signal in ("clk", "latch", "enable_n"):
            yield PinRequest(signal, pins.get(signal))
        yield from _numbered_pins(pins, "sin", self.lanes, f"{self.lanes} lanes")
        if self.rows.scanned:
            yield from _numbered_pins(pins, "row", self.rows.lines, str(self.rows))
        if (serial_out := pins.get("serial_out")) and isinstance(serial_out.raw, list):
            each = _numbered_pins(pins, "serial_out", self.lanes, f"{self.lanes} lanes")
            yield from (request._replace(optional=True) for request in each)
        elif serial_out:
            yield PinRequest("serial_out", serial_out, optional=True)

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        if self.forcing_key:
            yield (
                f"the `{self.forcing_key}` of {name!r} needs the timing that was the default in "
                f"earlier releases, so it runs at {self.clock_hz / 1e6:.3f} MHz and LATCH has no "
                "time to spare; ask for less to get the usual margins"
            )
        if self.schedule.error > 1:
            yield f"with these `delays`, the light of {name!r} is less linear than usual"
        pull = "pull-down" if "enable" in self.inverted else "pull-up"
        yield f"LEDs with their own supply need a {pull} on ENABLE, behind a buffer"
        if self.rows.scanned:
            yield "rows need a pull-up on each switch's gate, so that they are off at power-on"
        if has_loop(signals):
            yield "SERIAL-OUT from a 5 V chip needs a level shifter"

    def chip_pin(self, signal: str) -> str:
        if signal.startswith("row"):
            return self.rows.line_name(int(signal.removeprefix("row")))
        return super().chip_pin(signal)

    def with_fewer_pins(self, count: int) -> str | None:
        return self.rows.with_fewer_pins(count)

    def probe(self, name: str) -> Probe:
        rows = self.rows
        return Probe(
            name,
            self.part,
            self.lanes,
            self.chips,
            delays=dict(self.stated_delays),
            rows=rows.total,
            direct_rows=rows.direct,
            row_settle_ns=rows.settle_ns if rows.settle_is_stated else Probe.row_settle_ns,
            row_register=rows.register,
            flexible=rows.flexible,
            inverted=self.inverted,
            spare_outputs=self.spare_outputs,
            lane_chips=self.uneven_chips,
        )


def has_loop(signals: Collection[str]) -> bool:
    return any(signal.startswith("serial_out") for signal in signals)


def _numbered_pins(pins: Table, key: str, count: int, reason: str) -> Iterator[PinRequest]:
    named = value.items() if (value := pins.get(key)) else []
    if value and len(named) != count:
        value.fail(f"the chain has {reason}, so it needs {count} pins, not {len(named)}")
    for number in range(count):
        yield PinRequest(f"{key}{number}", named[number] if named else None)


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


def _last_that_works(
    works: Callable[[int], object], good: int, bad: int, within: float = 0.002
) -> int:
    """Bisect from `good` towards `bad`. There may be gaps, so it gives a value that it tried."""
    while abs(bad - good) > max(1, within * good):
        low, high = sorted((good, bad))
        middle = min(max(math.isqrt(good * bad), low + 1), high - 1)
        good, bad = (middle, bad) if works(middle) else (good, middle)
    return good


def _half_period_cycles(clock: Clock, hz: float) -> int:
    """Half a period of the fastest CLOCK that is no faster than `hz`."""
    return math.ceil(clock.hz / (2 * hz))


def _read_chips(table: Table) -> tuple[int, ...]:
    """The number of chips on each lane."""
    lanes, chips = table.get("lanes"), table.get("chips")
    counts = tuple(each.integer(1, MOST_CHIPS) for each in chips.items()) if chips else (1,)
    count = lanes.integer(1, MOST_LANES) if lanes else len(counts)
    if not (chips and isinstance(chips.raw, list)):
        return counts * count
    if not 1 <= len(counts) <= MOST_LANES:
        chips.fail(f"must list 1 to {MOST_LANES} lanes, not {len(counts)}")
    if len(counts) != count:
        chips.fail(f"lists {len(counts)} lane(s), but `lanes` is {count}; give a number for each")
    return counts


def _read_inverted(table: Table) -> tuple[str, ...]:
    lines = table.get_or("invert", []).items()
    return tuple(sorted({line.choice(("data", "enable")) for line in lines}))


def _read_delays(table: Table) -> tuple[tuple[str, float], ...]:
    stated = {
        field.name: value.quantity(NANOSECOND, 0, _LONGEST_DELAY_NS)
        for field in fields(Delays)
        if (value := table.get(field.name.removesuffix("_ns")))
    }
    table.finish()
    if any(ns > LONGEST_QUICK_DELAY_NS for key, ns in stated.items() if key != "enable_off_ns"):
        table.fail(
            f"only enable_off may be above {LONGEST_QUICK_DELAY_NS} ns; "
            "the datasheets' maxima are 200 to 350"
        )
    return tuple(stated.items())

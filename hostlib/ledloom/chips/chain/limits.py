"""The `limits` of a chip's own datasheet, and the CLOCK at which ledloom's pins meet them."""

import math
from dataclasses import replace
from typing import TypeVar

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import SLOWEST_HALF_PERIOD

from ...base.table import Table
from ...base.units import NANOSECOND
from .shape import ChainShape

ShapeT = TypeVar("ShapeT", bound=ChainShape)

_CLOCK_RULES = "clock_high", "clock_low", "data_setup", "data_hold", "command_setup", "command_hold"
_LATCH_RULES = ("latch_setup", "latch_high", "latch_hold")
_ROW_CURES = {
    "row_dark": "raise `enable_off` in `delays`",
    "row_settle": "raise `row_settle`",
    "row_lit": "that follows from the number of `rows`",
}
_RULES = ("clock_period", *_CLOCK_RULES, *_LATCH_RULES, "enable_low", *_ROW_CURES)
_LONGEST_NS = {"row_lit": 1e8}
_USUAL_LONGEST_NS = 100_000
_MARGIN_NS = 10  # that the default CLOCK leaves
_FAST_CRYSTAL = 1.001


def read_limits(root: Table) -> dict[str, float]:
    table = root.table("limits")
    limits = {
        rule: value.quantity(NANOSECOND, 0, _LONGEST_NS.get(rule, _USUAL_LONGEST_NS))
        for rule in _RULES
        if (value := table.get(rule))
    }
    for name, value in table.named():
        if name.lower().replace("-", "_") not in limits:
            value.fail(f"no rule has such a time; the rules are {', '.join(_RULES)}")
    return limits


def unmet_limits(chain: ChainShape, margin_ns: float = 0) -> dict[str, float]:
    """The limits on CLOCK and LATCH that the pins would break, each with the pins' time."""
    half = chain.half_period_cycles
    cycles = {"clock_period": 2 * half} | dict.fromkeys(_CLOCK_RULES, half)
    cycles |= dict.fromkeys(_LATCH_RULES, chain.timing.latch_cycles)
    times_ns = {rule: count * chain.logic_clock.cycle_ns for rule, count in cycles.items()}
    return {
        rule: times_ns[rule]
        for rule, limit_ns in chain.chip.limits
        if rule in times_ns and times_ns[rule] < limit_ns * _FAST_CRYSTAL + margin_ns
    }


def quickest_half_period(chain: ChainShape, margin_ns: float = 0) -> int | None:
    halves = range(1, SLOWEST_HALF_PERIOD + 1)
    paced = (replace(chain, half_period_cycles=half) for half in halves)
    return next((c.half_period_cycles for c in paced if not unmet_limits(c, margin_ns)), None)


def within_chips_limits(chain: ShapeT, table: Table) -> ShapeT:
    """Slow CLOCK until the pins meet the limits, unless the rig file states a `clock`."""
    if not table.get("clock"):
        half = quickest_half_period(chain, _MARGIN_NS) or SLOWEST_HALF_PERIOD
        chain = replace(chain, half_period_cycles=max(half, chain.half_period_cycles))
    for rule, time_ns in unmet_limits(chain).items():
        cure = "no `clock` is slow enough for these limits"
        if quickest := quickest_half_period(chain):
            cure = f'leave out `clock`, or set it to "{clock_rate(chain.logic_clock, quickest)}"'
        table.table("limits").require(rule).fail(f"ledloom's pins give {time_ns:.1f} ns; {cure}")
    if chain.rows.scanned:
        _refuse_row_limits(chain, table.table("limits"))
    return chain


def clock_rate(clock: Clock, half_period_cycles: int) -> str:
    """The rate is rounded up, so that a rig which asks for this figure gets this very clock."""
    return f"{math.ceil(clock.hz / (2 * half_period_cycles) / 1000) / 1000:g} MHz"


def _refuse_row_limits(chain: ChainShape, table: Table) -> None:
    timing, limits = chain.timing, dict(chain.chip.limits)
    for rule, cycles, sign in (
        ("row_dark", timing.enable_off_cycles, 1),
        ("row_settle", timing.row_settle_cycles, 1),
        ("row_lit", timing.longest_visit_cycles + timing.enable_cycles, -1),
    ):
        time_ns = cycles * timing.cycle_ns
        if sign * (time_ns - limits.get(rule, time_ns)) < 0:
            table.require(rule).fail(f"ledloom's pins give {time_ns:.0f} ns; {_ROW_CURES[rule]}")

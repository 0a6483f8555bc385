"""The timing rules of the parts that sit behind a shift register, and of their rows."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .rules import Rule, Scores
from .shift_register import (
    Commands,
    LatchClocks,
    ShiftRegister,
    column_chip,
    commands_of,
    has_two_latches,
)
from .trace import NEVER, Bits, Floats, Probe, Trace, Waveform, leads

# An LED that is driven above its steady rating gets its turn at least 50 times a second.
_LONGEST_SCAN_NS = 20e6
_SM5266_STAGES = 8
_DATA_AND_BLANK = {"shift": (2, [1]), "sm5266": (1, [2]), "ab": (1, [])}  # those lines' numbers

_SHARED_PINS = ("clk", "latch", "enable_n")  # by all lanes
_OF_AN_OPEN_LATCH = ("latch_hold", "transparent")
_WITHOUT_COMMANDS = ("latch_setup", *_OF_AN_OPEN_LATCH)
_EDGE_WORDS = {"latch_setup": "CLOCK rise to LATCH rise", "safe_start": "ENABLE low at power-on"}
_LATCH_IN_DARK = Rule.count(
    "latch_in_dark", "LATCH edges while ENABLE is low", 0, ("latch", "enable_n")
)


@dataclass(frozen=True, eq=False)
class Selection:
    """`rows[k, row]` says whether that row is powered from `times_ns[k]` on."""

    times_ns: Floats
    rows: Bits

    def at(self, times_ns: Floats) -> Bits:
        return self.rows[self._latest(times_ns)]

    def then(self, later: Self, *, kept_from_ns: float) -> Self:
        first = int(self._latest(np.array([kept_from_ns]))[0])
        return type(self)(
            np.concatenate([[NEVER], self.times_ns[first + 1 :], later.times_ns[1:]]),
            np.concatenate([self.rows[first:], later.rows[1:]]),
        )

    def _latest(self, times_ns: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.times_ns, times_ns, "right") - 1


class RowDecoder:
    """The rows that the row lines select, trace after trace.

    A register holds anything at power-on, so a stage counts as lit until it has been filled. In a
    trace that starts later, such a stage counts as dark.
    """

    def __init__(self, probe: Probe, from_power_on: bool) -> None:
        self._probe = probe
        stages = _SM5266_STAGES if probe.row_register == "sm5266" else probe.rows
        stages += probe.row_register == "ab"
        self._stages = np.full(stages, from_power_on)  # the oldest bit first

    def feed(self, trace: Trace) -> Selection:
        probe, rows = self._probe, np.arange(self._probe.rows)
        lines = [probe.require(trace, pin) for pin in probe.row_pins[: probe.row_lines]]
        times_ns = np.unique(np.concatenate([[NEVER], *(line.edges_ns for line in lines)]))
        high = np.array([line.high_after(times_ns) for line in lines], np.bool_)
        high = high.reshape(len(lines), len(times_ns))
        if lines and probe.direct_rows:
            return Selection(times_ns, ~high.T)
        if not (lines and probe.row_register):
            return Selection(times_ns, _number(high)[:, None] == rows)
        # In an AB register, a 0 lights a row, and the newest bit has not reached the outputs yet.
        is_ab = probe.row_register == "ab"
        data, blank = _DATA_AND_BLANK[probe.row_register]
        clocks_ns, length = lines[0].rises_ns, len(self._stages)
        bits = np.concatenate([self._stages, lines[data].high_before(clocks_ns) ^ is_ab])
        self._stages = bits[-length:]
        newest = np.searchsorted(clocks_ns, times_ns, "right") + length - 1 - is_ab
        in_group = _number(high[3:])[:, None] == rows // length
        shown = ~high[blank].any(axis=0, keepdims=True).T
        return Selection(times_ns, bits[newest[:, None] - rows % length] & in_group & shown)


def _number(high: Bits) -> NDArray[np.intp]:
    return np.asarray((1 << np.arange(len(high))) @ high)


def row_rules(probe: Probe, enable_off_ns: float) -> list[Rule]:
    if not probe.row_pins:
        return []
    pins = ("enable_n", "row")
    rules = [
        # Twice the typical delay, for a chip that is slow to stop.
        Rule("row_dark", "", "ENABLE high to row change", 2 * enable_off_ns, pins),
        Rule("row_settle", "", "row change to ENABLE low", probe.row_settle_ns, pins),
        Rule("row_lit", "", "light in one row", _LONGEST_SCAN_NS / probe.rows, pins, is_max=True),
    ]
    # A panel's own drivers stand between its lines and its rows, and only its light can be judged.
    if probe.row_register or probe.flexible or (probe.direct_rows and probe.part == "HUB75"):
        rules.append(Rule.count("rows_lit", "rows lit together", 1, pins, needs_every_edge=True))
    elif probe.direct_rows:
        rules.append(Rule.count("rows_on", "rows on together", 1, ("row",)))
        rules.append(Rule.count("rows_off", "rows on at power-on", 0, ("row",), at_power_on=True))
    return rules


class _RowTiming:
    """Scores those row lines that were probed, trace after trace."""

    def __init__(self, probe: Probe, scores: Scores, from_power_on: bool) -> None:
        self._decoder = RowDecoder(probe, from_power_on)
        self._probe = probe
        self._scores = scores
        self._lit_ns = 0.0  # since the last row change
        self._is_first = True

    def feed(self, trace: Trace) -> None:
        probe = self._probe
        lines = [line for pin in probe.row_pins if (line := probe.wire(trace, pin))]
        if not lines:
            return
        changes_ns = np.unique(np.concatenate([line.edges_ns for line in lines]))
        if enable_n := probe.wire(trace, "enable_n"):
            self._check_darkness(enable_n, changes_ns, max(line.changed_ns for line in lines))
            # With a line missing, several rows would pass for one.
            if len(lines) == len(probe.row_pins):
                self._check_light(enable_n, changes_ns, trace)
                if "rows_lit" in self._scores.rules:
                    lit = self._decoder.feed(trace).at(enable_n.falls_ns).sum(axis=1)
                    self._scores.add("rows_lit", enable_n.falls_ns, lit)
        if "rows_on" in self._scores.rules:
            times_ns = np.concatenate([[trace.start_ns] * self._is_first, changes_ns])
            rows_on = np.sum([~line.high_after(times_ns) for line in lines], axis=0)
            self._scores.add("rows_on", times_ns, rows_on)
            if self._is_first and "rows_off" in self._scores.rules:
                self._scores.add("rows_off", times_ns[:1], rows_on[:1])
        self._is_first = False

    def _check_darkness(self, enable_n: Waveform, changes_ns: Floats, changed_ns: float) -> None:
        dark_ns = np.where(enable_n.high_before(changes_ns), enable_n.since_rise(changes_ns), 0)
        self._scores.add("row_dark", changes_ns, dark_ns)
        settled = leads(changed_ns, changes_ns, enable_n.fell_ns, enable_n.falls_ns)
        self._scores.add("row_settle", *settled)

    def _check_light(self, enable_n: Waveform, changes_ns: Floats, trace: Trace) -> None:
        """Score the light in the row so far, at the end of each pulse."""
        ends_ns = enable_n.rises_ns
        times_ns = np.unique(np.concatenate([[trace.start_ns, trace.end_ns], changes_ns, ends_ns]))
        total_ns = np.cumsum([self._lit_ns, *enable_n.low_between(times_ns)])
        at_change_ns = np.where(np.isin(times_ns, changes_ns), total_ns, 0)
        before_ns = np.maximum.accumulate(np.append(0, at_change_ns))
        lit_ns = total_ns - before_ns[:-1]
        self._lit_ns = float(total_ns[-1] - before_ns[-1])
        self._scores.add("row_lit", ends_ns, lit_ns[np.isin(times_ns, ends_ns)])
        # A pulse that is too long may never end.
        if not enable_n.ends_high and self._lit_ns > self._scores.rules["row_lit"].limit:
            self._scores.add("row_lit", [trace.end_ns], [self._lit_ns])


@dataclass(frozen=True)
class LightDelays:
    """From an edge of LATCH or ENABLE to the light coming on or going off."""

    latch_on_ns: float
    latch_off_ns: float
    enable_on_ns: float
    enable_off_ns: float


@dataclass(frozen=True)
class ChainPart:
    name: str
    clock_hz: float
    clock_width_ns: float
    setup_ns: float
    hold_ns: float
    latch_width_ns: float
    latch_setup_ns: float
    enable_width_ns: float
    delays: LightDelays

    def delays_for(self, probe: Probe) -> LightDelays:
        """The typical delays, unless the rig file states others."""
        delays = replace(self.delays, **(probe.delays or {}))
        # A second latch changes as ENABLE falls, so ENABLE's delays alone time the light.
        return replace(delays, latch_on_ns=0, latch_off_ns=0) if has_two_latches(probe) else delays

    def as_probed(self, probe: Probe) -> Self:
        """The part with the limits of a panel's column chip, and any wider ENABLE of the rig's."""
        if not (chip := column_chip(probe)):
            return replace(self, enable_width_ns=probe.enable_width_ns or self.enable_width_ns)
        return replace(
            self,
            name=probe.driver,
            clock_hz=chip.clock_hz,
            clock_width_ns=chip.width_ns,
            latch_width_ns=chip.width_ns,
            latch_setup_ns=chip.latch_setup_ns,
            enable_width_ns=max(chip.enable_width_ns, probe.enable_width_ns or 0),
        )

    @property
    def rules(self) -> list[Rule]:
        clock, data, latch = ("clk",), ("clk", "sin"), ("clk", "latch")
        rules = [
            Rule("clock_period", "fCLK", "CLOCK period", 1e9 / self.clock_hz, clock),
            Rule("clock_high", "tWCLK", "CLOCK high", self.clock_width_ns, clock),
            Rule("clock_low", "tWCLK", "CLOCK low", self.clock_width_ns, clock),
            Rule("data_setup", "tSETUP1", "SERIAL-IN set-up", self.setup_ns, data),
            Rule("data_hold", "tHOLD", "SERIAL-IN hold", self.hold_ns, data),
            Rule("latch_setup", "tSETUP2", "CLOCK edge to LATCH rise", self.latch_setup_ns, latch),
            Rule("latch_high", "tWLAT", "LATCH high", self.latch_width_ns, ("latch",)),
            Rule("latch_hold", "tSETUP2", "LATCH fall to CLOCK rise", self.latch_setup_ns, latch),
            Rule.count("transparent", "CLOCK edges while LATCH is high", 0, latch),
            Rule("enable_low", "tWENA", "ENABLE low", self.enable_width_ns, ("enable_n",)),
            Rule.count(
                "safe_start",
                "ENABLE low or LATCH high at power-on",
                0,
                ("latch", "enable_n"),
                at_power_on=True,
            ),
            Rule.count(
                "filled",
                "unfilled bits at the first ENABLE",
                0,
                _SHARED_PINS,
                at_power_on=True,
                needs_every_edge=True,
            ),
        ]
        return [replace(rule, part=self.name) for rule in rules]


def _command_rules(part: ChainPart, commands: Commands) -> list[Rule]:
    """The rules of a chip that counts the CLOCK edges in a LATCH pulse."""
    pins, limit_ns = ("clk", "latch"), min(part.latch_setup_ns, part.setup_ns)
    unready = Rule.count(
        "set_up",
        "chips not set up at the first ENABLE",
        0,
        (*pins, "enable_n", "sin"),
        at_power_on=True,
        needs_every_edge=True,
    )
    return [
        Rule("command_setup", "", "LATCH edge to CLOCK rise", limit_ns, pins),
        Rule("command_hold", "", "CLOCK rise to LATCH edge", limit_ns, pins),
        Rule.count("command", "LATCH pulses that are no command", 0, pins, needs_every_edge=True),
        *[unready] * bool(commands.needed),
    ]


class ChainTiming:
    """Scores one chain's pins, trace after trace."""

    def __init__(self, probe: Probe, part: ChainPart, from_power_on: bool) -> None:
        part = part.as_probed(probe)
        rules = part.rules + row_rules(probe, part.delays_for(probe).enable_off_ns)
        rules += [replace(_LATCH_IN_DARK, part=part.name)] * has_two_latches(probe)
        self._on_edge = probe.latch_type == "edge"
        if self._on_edge:
            rules = [
                replace(rule, words=_EDGE_WORDS.get(rule.key, rule.words))
                for rule in rules
                if rule.key not in _OF_AN_OPEN_LATCH
            ]
        if commands := commands_of(probe):
            rules = [rule for rule in rules if rule.key not in _WITHOUT_COMMANDS]
            rules += [replace(rule, part=part.name) for rule in _command_rules(part, commands)]
        limits = probe.limits or {}
        rules = [replace(rule, limit=limits.get(rule.key, rule.limit)) for rule in rules]
        self._commands, self._clocks = commands, LatchClocks()
        self._register = ShiftRegister(probe, fill=True)
        rules = [rule for rule in rules if from_power_on or not rule.at_power_on]
        self.scores = Scores(probe.name, rules)
        self.pins = {probe.wire_name(pin): pin for pin in _SHARED_PINS}
        self.pins |= {probe.wire_name(f"sin{lane}"): "sin" for lane in range(probe.lanes)}
        self.pins |= {probe.wire_name(pin): "row" for pin in probe.row_pins}
        self._rows = _RowTiming(probe, self.scores, from_power_on)
        self._probe = probe
        self._at_power_on = self._never_enabled = from_power_on
        self._bits_shifted = self._bits_latched = 0
        self._worked = Counter[str]()  # how often each probed pin has, by the words for never

    @property
    def idle(self) -> list[str]:
        """What has not happened yet, of all that it takes to light an LED."""
        return [words for words, worked in self._worked.items() if not worked]

    def feed(self, trace: Trace) -> None:
        clock, latch, enable = (self._probe.wire(trace, pin) for pin in _SHARED_PINS)
        if clock:
            self._worked["CLOCK never rose"] += len(clock.rises_ns)
        if latch:
            self._worked["LATCH never moved"] += len(latch.edges_ns)
        if enable:
            self._worked["ENABLE was never low"] += len(enable.edges_ns) + (not enable.starts_high)
        add = self.scores.add
        if clock:
            add("clock_period", clock.rises_ns, clock.periods_ns())
            add("clock_high", clock.falls_ns, clock.highs_ns())
            add("clock_low", clock.rises_ns, clock.lows_ns())
            for lane in range(self._probe.lanes):
                if data := self._probe.wire(trace, f"sin{lane}"):
                    self._check_data(clock, data, self._probe.wire_name(f"sin{lane}"))
        if latch:
            add("latch_high", latch.falls_ns, latch.highs_ns())
        if clock and latch and self._commands:
            self._check_commands(clock, latch, self._commands)
        elif clock and latch and self._on_edge:
            self._check_latch_edge(clock, latch)
        elif clock and latch:
            self._check_latch_sequence(clock, latch)
        if enable:
            add("enable_low", enable.rises_ns, enable.lows_ns())
        if latch and enable and has_two_latches(self._probe):
            # An edge of each at the same moment counts too.
            dark = enable.high_around(latch.edges_ns)
            add("latch_in_dark", latch.edges_ns, ~dark)
        if latch and enable and self._at_power_on:
            is_open = latch.starts_high and not self._on_edge
            add("safe_start", [trace.start_ns], [is_open or not enable.starts_high])
        if clock and latch and enable and self._never_enabled:
            self._check_set_up(trace, enable)
            self._check_filled(clock, latch, enable)
        self._rows.feed(trace)
        self._at_power_on = False

    def _check_data(self, clock: Waveform, data: Waveform, lane: str) -> None:
        setups = leads(data.changed_ns, data.edges_ns, clock.rose_ns, clock.rises_ns)
        self.scores.add("data_setup", *setups, lane)
        self.scores.add("data_hold", data.edges_ns, clock.since_rise(data.edges_ns), lane)

    def _check_latch_sequence(self, clock: Waveform, latch: Waveform) -> None:
        add = self.scores.add
        add("latch_setup", latch.rises_ns, clock.since_edge(latch.rises_ns))
        add("latch_hold", *leads(latch.fell_ns, latch.falls_ns, clock.rose_ns, clock.rises_ns))
        add("transparent", clock.edges_ns, latch.high_around(clock.edges_ns))

    def _check_latch_edge(self, clock: Waveform, latch: Waveform) -> None:
        """LATCH may be tied to CLOCK. Any other LATCH that rises with CLOCK is in a race."""
        setups_ns = clock.since_rise(latch.rises_ns)
        before = np.searchsorted(clock.rises_ns, latch.rises_ns, "left")
        clocked_ns = np.append(clock.rose_ns, clock.rises_ns)[before]
        tied = (setups_ns == 0) & (clocked_ns == np.append(latch.rose_ns, latch.rises_ns)[:-1])
        setups_ns[tied] = (latch.rises_ns - clocked_ns)[tied]
        self.scores.add("latch_setup", latch.rises_ns, setups_ns)

    def _check_commands(self, clock: Waveform, latch: Waveform, commands: Commands) -> None:
        add = self.scores.add
        setups = leads(latch.changed_ns, latch.edges_ns, clock.rose_ns, clock.rises_ns)
        add("command_setup", *setups)
        add("command_hold", latch.edges_ns, clock.since_rise(latch.edges_ns))
        ends_ns, counts = self._clocks.feed(clock, latch)
        add("command", ends_ns, ~np.isin(counts, commands.known))

    def _check_set_up(self, trace: Trace, enable: Waveform) -> None:
        lanes = (self._probe.wire(trace, f"sin{lane}") for lane in range(self._probe.lanes))
        if "set_up" in self.scores.rules and all(lanes):
            first_ns = enable.falls_ns[:1]
            self._register.feed(trace.between(NEVER, min([*first_ns, trace.end_ns])))
            self.scores.add("set_up", first_ns, [self._register.unready_chips] * len(first_ns))

    def _check_filled(self, clock: Waveform, latch: Waveform, enable: Waveform) -> None:
        until_ns = enable.falls_ns[0] if len(enable.falls_ns) else np.inf
        taken_ns = latch.rises_ns if self._on_edge else latch.falls_ns
        open_ns = list(taken_ns[taken_ns <= until_ns][-1:])
        # An open latch follows the shift register for as long as LATCH is high.
        if latch.high_after(np.array([until_ns]))[0] and not self._on_edge:
            open_ns = [until_ns]
        if open_ns:
            shifted = int(np.searchsorted(clock.rises_ns, open_ns[0], "left"))
            self._bits_latched = self._bits_shifted + shifted
        self._bits_shifted += len(clock.rises_ns)
        if len(enable.falls_ns):
            unfilled = max(0, self._probe.lane_bits - self._bits_latched)
            self.scores.add("filled", [until_ns], [unfilled])
            self._never_enabled = False

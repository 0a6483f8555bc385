"""The timing rules of the parts that sit behind a shift register."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .chain_rows import RowTiming, row_rules
from .column_chips import Commands, column_chip, commands_of, has_two_latches
from .probe import Probe
from .rules import Rule, Scores
from .shift_register import LatchClocks, ShiftRegister
from .trace import NEVER, Trace, Waveform, leads

_OF_AN_OPEN_LATCH = ("latch_hold", "transparent")
_WITHOUT_COMMANDS = ("latch_setup", *_OF_AN_OPEN_LATCH)
_EDGE_WORDS = {"latch_setup": "CLOCK rise to LATCH rise", "safe_start": "ENABLE low at power-on"}
LATCH_IN_DARK = Rule.count(
    "latch_in_dark", "LATCH edges while ENABLE is low", 0, ("latch", "enable_n")
)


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
        """The typical ones, unless the rig file states others."""
        delays = replace(self.delays, **(probe.delays or {}))
        # A second latch changes as ENABLE falls, so ENABLE's delays alone time the light.
        return replace(delays, latch_on_ns=0, latch_off_ns=0) if has_two_latches(probe) else delays

    def as_probed(self, probe: Probe) -> Self:
        """With the limits of a panel's column chip, and with a wider ENABLE if the rig asks."""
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
                ("clk", "latch", "enable_n"),
                at_power_on=True,
                needs_every_edge=True,
            ),
        ]
        return [replace(rule, part=self.name) for rule in rules]


def command_rules(part: ChainPart, commands: Commands) -> list[Rule]:
    """For a chip that counts the CLOCK edges in a LATCH pulse."""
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
        rules += [replace(LATCH_IN_DARK, part=part.name)] * has_two_latches(probe)
        self._on_edge = probe.latch_type == "edge"
        if self._on_edge:
            rules = [
                replace(rule, words=_EDGE_WORDS.get(rule.key, rule.words))
                for rule in rules
                if rule.key not in _OF_AN_OPEN_LATCH
            ]
        if commands := commands_of(probe):
            rules = [rule for rule in rules if rule.key not in _WITHOUT_COMMANDS]
            rules += [replace(rule, part=part.name) for rule in command_rules(part, commands)]
        limits = probe.limits or {}
        rules = [replace(rule, limit=limits.get(rule.key, rule.limit)) for rule in rules]
        self._commands, self._clocks = commands, LatchClocks()
        self._register = ShiftRegister(probe, fill=True)
        rules = [rule for rule in rules if from_power_on or not rule.at_power_on]
        self.scores = Scores(probe.name, rules)
        self.pins = {probe.wire_name(pin): pin for pin in ("clk", "latch", "enable_n")}
        self.pins |= {probe.wire_name(f"sin{lane}"): "sin" for lane in range(probe.lanes)}
        self.pins |= {probe.wire_name(pin): "row" for pin in probe.row_pins}
        self._rows = RowTiming(probe, self.scores, from_power_on)
        self._probe = probe
        self._at_power_on = self._never_enabled = from_power_on
        self._bits_shifted = self._bits_latched = 0
        self._worked: dict[str, bool] = {}  # by the words for a probed pin that has not

    @property
    def idle(self) -> list[str]:
        """What has not happened yet, of all that it takes to light an LED."""
        return [words for words, worked in self._worked.items() if not worked]

    def feed(self, trace: Trace) -> None:
        clock, latch, enable = (
            self._probe.wire(trace, pin) for pin in ("clk", "latch", "enable_n")
        )
        for wire, words, worked in (
            (clock, "CLOCK never rose", clock and len(clock.rises_ns)),
            (latch, "LATCH never moved", latch and len(latch.edges_ns)),
            (
                enable,
                "ENABLE was never low",
                enable and (len(enable.edges_ns) or not enable.starts_high),
            ),
        ):
            if wire:
                self._worked[words] = bool(self._worked.get(words) or worked)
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
        add(
            "command_setup", *leads(latch.changed_ns, latch.edges_ns, clock.rose_ns, clock.rises_ns)
        )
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

"""Parts that are set by counting pulses on one pin (PCC): their rules and their light."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .rules import ROUNDING_NS, Rule, Scores
from .trace import NEVER, Floats, Probe, Trace, Waveform, last

_PINS = ("en_set",)


@dataclass(frozen=True)
class PccPart:
    name: str
    low_ns: tuple[float, float]
    high_ns: tuple[float, float]
    off_ns: float
    latch_ns: float
    currents_ma: tuple[float, ...]  # for one edge, two edges, and so on

    @property
    def rules(self) -> list[Rule]:
        rules = [
            Rule("low_min", "tLO", "shortest low in a burst", self.low_ns[0], _PINS),
            Rule("low_max", "tLO", "longest low in a burst", self.low_ns[1], _PINS, is_max=True),
            Rule("high_min", "tHI", "shortest high in a burst", self.high_ns[0], _PINS),
            Rule("high_max", "tHI", "longest high in a burst", self.high_ns[1], _PINS, is_max=True),
            Rule("latch", "tLAT", "high that latches", self.latch_ns, _PINS),
            Rule("off", "tOFF", "low that shuts down", self.off_ns, _PINS),
            Rule.count("edges", "rising edges in a burst", len(self.currents_ma), _PINS),
            Rule.count("cut", "bursts cut by a shutdown", 0, _PINS),
            Rule("start_low", "tOFF", "low from power-on", self.off_ns, _PINS, at_power_on=True),
        ]
        return [replace(rule, part=self.name) for rule in rules]

    # A width between the two defined ranges is held against the one that it is nearer to.
    @property
    def long_low_ns(self) -> float:
        return math.sqrt(self.low_ns[1] * self.off_ns)

    @property
    def long_high_ns(self) -> float:
        return math.sqrt(self.high_ns[1] * self.latch_ns)


class PccChange(NamedTuple):
    """A burst that latched, or with no `edges` a shutdown."""

    first_edge_ns: float
    effective_ns: float
    edges: int


class PccPin:
    """Scores and decodes one EN/SET pin, trace after trace."""

    def __init__(self, probe: Probe, part: PccPart, from_power_on: bool) -> None:
        rules = [rule for rule in part.rules if from_power_on or not rule.at_power_on]
        self.scores = Scores(probe.name, rules)
        self.pins = {probe.wire_name("en_set"): "en_set"}
        self.changes: list[PccChange] = []  # in the last trace
        self._probe, self._part = probe, part
        self._awaits_first_rise = from_power_on
        self._power_on_ns: float | None = None
        self._burst_edges, self._burst_start_ns = 0, NEVER
        self._latched_edges = 0

    def feed(self, trace: Trace) -> None:
        pin = self._probe.wire(trace, "en_set")
        if pin is None:
            return
        self._check_start(trace, pin)
        self._check_widths(pin)
        self.changes = sorted(self._latches(trace, pin) + self._shutdowns(trace, pin))
        if self.changes:
            self._latched_edges = self.changes[-1].edges

    def light(self) -> Floats:
        """More edges than the table has are undefined, and taken for its last step."""
        currents_ma = (0.0, *self._part.currents_ma)
        step = min(self._latched_edges, len(currents_ma) - 1)
        return np.array([currents_ma[step] / max(currents_ma)])

    def _check_start(self, trace: Trace, pin: Waveform) -> None:
        if self._power_on_ns is None:
            self._power_on_ns = trace.start_ns
        if self._awaits_first_rise and (pin.starts_high or len(pin.edges_ns)):
            rise_ns = trace.start_ns if pin.starts_high else pin.edges_ns[0]
            self.scores.add("start_low", [rise_ns], [rise_ns - self._power_on_ns])
            self._awaits_first_rise = False

    def _check_widths(self, pin: Waveform) -> None:
        for level, long_rule, ends_ns, widths_ns, long_ns in (
            ("low", "off", pin.rises_ns, pin.lows_ns(), self._part.long_low_ns),
            ("high", "latch", pin.falls_ns, pin.highs_ns(), self._part.long_high_ns),
        ):
            short = widths_ns < long_ns
            self.scores.add(f"{level}_min", ends_ns[short], widths_ns[short])
            self.scores.add(f"{level}_max", ends_ns[short], widths_ns[short])
            self.scores.add(long_rule, ends_ns[~short], widths_ns[~short])

    def _latches(self, trace: Trace, pin: Waveform) -> list[PccChange]:
        lows_ns = pin.lows_ns()
        falls_ns = pin.rises_ns - lows_ns
        from_off = lows_ns >= self._part.long_low_ns
        opens = from_off | (pin.periods_ns() >= lows_ns + self._part.long_high_ns)
        # Place 0 stands for the last rise of earlier traces.
        places = np.arange(len(opens) + 1)
        opener = np.maximum.accumulate(places * np.concatenate([[False], opens]))
        edges = places - opener + np.where(opener == 0, self._burst_edges, 1)
        opened_ns = np.where(from_off, pin.rises_ns, falls_ns)
        starts_ns = np.concatenate([[self._burst_start_ns], opened_ns])[opener]
        self._burst_edges, self._burst_start_ns = int(edges[-1]), last(NEVER, starts_ns)
        self.scores.add("edges", pin.rises_ns, edges[1:])

        rises_ns = np.concatenate([[pin.rose_ns], pin.rises_ns])
        return [
            PccChange(float(starts_ns[i]), float(rises_ns[i]) + self._part.latch_ns, int(edges[i]))
            for i in _held(trace, pin, rises_ns, self._part.latch_ns)
        ]

    def _shutdowns(self, trace: Trace, pin: Waveform) -> list[PccChange]:
        falls_ns = np.concatenate([[pin.fell_ns], pin.falls_ns])
        falls_ns = falls_ns[_held(trace, pin, falls_ns, self._part.off_ns)]
        self.scores.add("cut", falls_ns, pin.since_rise(falls_ns) < self._part.long_high_ns)
        return [PccChange(fall_ns, fall_ns + self._part.off_ns, 0) for fall_ns in falls_ns.tolist()]


def _held(trace: Trace, pin: Waveform, edges_ns: Floats, hold_ns: float) -> list[int]:
    """The edges whose level, within this trace, comes to have lasted `hold_ns`."""
    due_ns = edges_ns + hold_ns - ROUNDING_NS - trace.sample_ns
    ends_ns = np.append(pin.edges_ns, trace.end_ns)[
        np.searchsorted(pin.edges_ns, edges_ns, "right")
    ]
    held = (edges_ns >= pin.changed_ns) & (due_ns > trace.start_ns) & (due_ns <= ends_ns)
    return [int(place) for place in np.flatnonzero(held)]

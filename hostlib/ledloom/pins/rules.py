"""Timing rules as data, the score that a trace keeps against them, and that as text."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.columns import columns
from .trace import Waveform

# A trace rounds each edge to the picosecond, so a width may be off by one.
ROUNDING_NS = 0.002


@dataclass(frozen=True)
class Rule:
    """A least or greatest time in nanoseconds, or with `is_count` a number of events.

    With `needs_every_edge`, a pulse that an analyser missed could pass for a violation.
    `if_violated` and `if_excused` explain a verdict that would otherwise surprise.
    """

    key: str
    symbol: str  # the datasheet's, or empty where it has none
    words: str
    limit: float
    pins: tuple[str, ...]
    is_max: bool = False
    is_count: bool = False
    at_power_on: bool = False
    needs_every_edge: bool = False
    part: str = ""
    if_violated: str = ""
    if_excused: str = ""

    @classmethod
    def count(cls, key: str, words: str, most: int, pins: tuple[str, ...], **flags: Any) -> Self:
        return cls(key, "", words, most, pins, is_max=True, is_count=True, **flags)


class Verdict(StrEnum):
    OK = "ok"
    VIOLATED = "VIOLATED"
    UNSURE = "cannot tell"
    UNSEEN = "not seen"
    UNPROBED = "not probed"


@dataclass(frozen=True)
class Finding:
    """How one device fared under one rule. `count` is its violations, out of `checks`.

    `excused` counts the times that the limit was passed while the rule did not apply.
    """

    device: str
    rule: Rule
    verdict: Verdict
    worst: float | None
    margin: float | None
    checks: int
    count: int
    first_ns: float | None
    excused: int = 0
    first: float | None = None  # what was measured at `first_ns`
    wires: tuple[str, ...] = ()  # those of the rule; of several lanes, the first that broke it


@dataclass
class _Score:
    worst: float | None = None
    checks: int = 0
    count: int = 0
    first_ns: float | None = None
    excused: int = 0
    first: float | None = None
    lane: str | None = None


class Scores:
    """The running score of one device under each of its rules."""

    def __init__(self, device: str, rules: Iterable[Rule]) -> None:
        self.device = device
        self.rules = {rule.key: rule for rule in rules}
        self._scores = {key: _Score() for key in self.rules}
        self._sample_ns = 0.0
        self._probed: set[str] = set()
        self._blurred: set[str] = set()

    def look_at(self, pin: str, wire: Waveform, sample_ns: float) -> None:
        """Note that a pin is probed, and whether its pulses may be falling between samples.

        They may if a legal pulse fits there, and some pulse was seen in only one sample.
        """
        self._sample_ns = sample_ns
        self._probed.add(pin)
        widths = (rule for rule in self.rules.values() if rule.pins == (pin,) and not rule.is_max)
        fits = any(rule.limit < sample_ns for rule in widths)
        if fits and (np.diff(wire.edges_ns, prepend=wire.changed_ns) < 1.5 * sample_ns).any():
            self._blurred.add(pin)

    def add(
        self, key: str, times_ns: ArrayLike, values: ArrayLike, lane: str | None = None
    ) -> None:
        """Score measurements. An infinite one began before the trace, and says nothing."""
        rule, score = self.rules[key], self._scores[key]
        seen = np.asarray(values, np.float64)
        known = np.isfinite(seen)
        if not known.all():
            times_ns, seen = np.asarray(times_ns)[known], seen[known]
        if not len(seen):
            return
        worse = max if rule.is_max else min
        worst = float(seen.max() if rule.is_max else seen.min())
        score.worst = worst if score.worst is None else worse(worst, score.worst)
        score.checks += len(seen)
        excused = max(ROUNDING_NS, self._doubt(rule))
        if _sign(rule) * (worst - rule.limit) < -excused:
            broken = _sign(rule) * (seen - rule.limit) < -excused
            broken_ns = np.asarray(times_ns)[broken]
            score.count += len(broken_ns)
            if score.first_ns is None or broken_ns[0] < score.first_ns:
                score.first_ns, score.first = float(broken_ns[0]), float(seen[broken][0])
                score.lane = lane

    def excuse(self, key: str, count: int) -> None:
        self._scores[key].excused += count

    def findings(self, pins: Mapping[str, str]) -> list[Finding]:
        """`pins` gives the pin of each wire."""
        return [self._finding(rule, self._scores[key], pins) for key, rule in self.rules.items()]

    def _doubt(self, rule: Rule) -> float:
        """A time between two sampled edges is off by less than one sample, either way."""
        return (0 if rule.is_count else self._sample_ns) - ROUNDING_NS

    def _finding(self, rule: Rule, score: _Score, pins: Mapping[str, str]) -> Finding:
        margin = None if score.worst is None else _sign(rule) * (score.worst - rule.limit) + 0.0
        blurred = not self._blurred.isdisjoint(rule.pins)
        if score.count and not (blurred and rule.needs_every_edge):
            verdict = Verdict.VIOLATED
        elif margin is None:
            verdict = Verdict.UNSEEN if self._probed.issuperset(rule.pins) else Verdict.UNPROBED
        elif blurred or margin < self._doubt(rule):
            verdict = Verdict.UNSURE
        else:
            verdict = Verdict.OK
        broken = (score.count, score.first_ns) if verdict is Verdict.VIOLATED else (0, None)
        wires = tuple(
            wire
            for wire, pin in pins.items()
            if pin in rule.pins and (pin != "sin" or score.lane in (None, wire))
        )
        figures = score.worst, margin, score.checks, *broken, score.excused, score.first
        return Finding(self.device, rule, verdict, *figures, wires)


def _sign(rule: Rule) -> int:
    return -1 if rule.is_max else 1


def format_time(time_ns: float, digits: int = 4) -> str:
    for unit, size in (("s", 1e9), ("ms", 1e6), ("µs", 1e3)):
        if abs(time_ns) >= size:
            return f"{time_ns / size:.{digits}g} {unit}"
    return f"{time_ns if abs(time_ns) > ROUNDING_NS else 0:.{digits}g} ns"


def format_limit(rule: Rule) -> str:
    return f"{'≤' if rule.is_max else '≥'} {format_quantity(rule, rule.limit)}"


def format_findings(findings: Iterable[Finding]) -> str:
    """A table of each rule's limit, the worst value seen, the margin and the verdict."""
    rows = [("device", "rule", "limit", "worst seen", "margin", "verdict")]
    for finding in findings:
        rule, verdict = finding.rule, str(finding.verdict)
        if finding.first_ns is not None:
            verdict += f" {finding.count}×, first at {format_time(finding.first_ns, 9)}"
        rows.append(
            (
                finding.device,
                f"{rule.words} ({rule.symbol})" if rule.symbol else rule.words,
                format_limit(rule),
                format_quantity(rule, finding.worst),
                format_quantity(rule, finding.margin),
                verdict,
            )
        )
    return columns(rows)


def explain_findings(findings: Iterable[Finding]) -> Iterator[str]:
    """A paragraph for each verdict that the table does not explain."""
    for finding in findings:
        rule = finding.rule
        if finding.verdict is Verdict.VIOLATED and rule.if_violated:
            yield rule.if_violated
        if finding.excused:
            yield f"{rule.words} passed its limit {finding.excused}× {rule.if_excused}"


def format_quantity(rule: Rule, value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if rule.is_count else format_time(value)

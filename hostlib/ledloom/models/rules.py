"""Timing rules as data, and the score that a trace keeps against them."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

# A trace rounds each edge to the picosecond, so a width may be off by one.
ROUNDING_NS = 0.002


@dataclass(frozen=True)
class Rule:
    """A least or greatest time in nanoseconds, or with `is_count` a number of events."""

    key: str
    symbol: str  # the datasheet's, or empty where it has none
    words: str
    limit: float
    pins: tuple[str, ...]
    is_max: bool = False
    is_count: bool = False
    at_power_on: bool = False
    part: str = ""


class Verdict(StrEnum):
    OK = "ok"
    VIOLATED = "VIOLATED"
    UNSURE = "cannot tell"
    UNSEEN = "not seen"
    UNPROBED = "not probed"


@dataclass(frozen=True)
class Finding:
    """How one device fared under one rule. `count` is its violations, out of `checks`."""

    device: str
    rule: Rule
    verdict: Verdict
    worst: float | None
    margin: float | None
    checks: int
    count: int
    first_ns: float | None


@dataclass
class _Score:
    worst: float | None = None
    checks: int = 0
    count: int = 0
    first_ns: float | None = None


class Scores:
    """The running score of one device under each of its rules."""

    def __init__(self, device: str, rules: Iterable[Rule]) -> None:
        self.device = device
        self.rules = {rule.key: rule for rule in rules}
        self.sample_ns = 0.0
        self.probed: set[str] = set()
        self.blurred: set[str] = set()  # pins that may have had pulses between two samples
        self._scores = {key: _Score() for key in self.rules}

    def add(self, key: str, times_ns: ArrayLike, values: ArrayLike) -> None:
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
            broken_ns = np.asarray(times_ns)[_sign(rule) * (seen - rule.limit) < -excused]
            score.count += len(broken_ns)
            if score.first_ns is None or broken_ns[0] < score.first_ns:
                score.first_ns = float(broken_ns[0])

    def findings(self) -> list[Finding]:
        return [self._finding(rule, self._scores[key]) for key, rule in self.rules.items()]

    def _doubt(self, rule: Rule) -> float:
        """A time between two sampled edges is off by less than one sample, either way."""
        return (0 if rule.is_count else self.sample_ns) - ROUNDING_NS

    def _finding(self, rule: Rule, score: _Score) -> Finding:
        margin = None if score.worst is None else _sign(rule) * (score.worst - rule.limit) + 0.0
        blurred = not self.blurred.isdisjoint(rule.pins)
        # A missed pulse can only make a time seem longer, so a short one is short for certain.
        if score.count and not (blurred and (rule.is_max or rule.is_count)):
            verdict = Verdict.VIOLATED
        elif margin is None:
            verdict = Verdict.UNSEEN if self.probed.issuperset(rule.pins) else Verdict.UNPROBED
        elif blurred or margin < self._doubt(rule):
            verdict = Verdict.UNSURE
        else:
            verdict = Verdict.OK
        count, first_ns = (
            (score.count, score.first_ns) if verdict is Verdict.VIOLATED else (0, None)
        )
        return Finding(
            self.device, rule, verdict, score.worst, margin, score.checks, count, first_ns
        )


def _sign(rule: Rule) -> int:
    return -1 if rule.is_max else 1

"""Findings as text."""

from collections.abc import Iterable, Iterator

from ..columns import columns
from .rules import ROUNDING_NS, Finding, Rule, Verdict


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

"""The rows of a scanned chain: which are selected, and the rules that keep ghosts away."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .probe import Probe
from .rules import Rule, Scores
from .trace import NEVER, Bits, Floats, Trace, Waveform, leads

# An LED that is driven above its steady rating gets its turn at least 50 times a second.
_LONGEST_SCAN_NS = 20e6
_SM5266_STAGES = 8
_DATA_AND_BLANK = {"shift": (2, [1]), "sm5266": (1, [2]), "ab": (1, [])}  # those lines' numbers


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


class RowTiming:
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

"""What a capture shows of a rig, and what it leaves open."""

import logging
import time
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ...captures import Capture
from ...chips.settings import Figures
from ...models import Probe, TimingCheck, Trace, Verdict, format_time, steady_flicker

_log = logging.getLogger(__name__)
_PROGRESS_S = 5
# For the flicker. This is 0.1 s of the fastest CLOCK, which holds the slowest dither twice.
_CLOCK_EDGES_KEPT = 4_000_000


class Outcome:
    """`wires` gives the capture's signal for each wire that was probed."""

    def __init__(
        self,
        check: TimingCheck,
        probes: list[Probe],
        capture: Capture[Any],
        wires: Mapping[str, str],
        chains: Collection[str],
        exposure_s: float | None,
    ) -> None:
        self.length_ns, reported_s = 0.0, time.monotonic()
        last, edges = deque[tuple[Trace, int]](), 0
        for trace in capture.traces(wires) if wires else ():
            check.feed(trace)
            last.append((trace, max((w.edges_ns.size for w in trace.wires.values()), default=0)))
            edges += last[-1][1]
            while edges - last[0][1] > _CLOCK_EDGES_KEPT:
                edges -= last.popleft()[1]
            self.length_ns += trace.end_ns - trace.start_ns
            if time.monotonic() > reported_s + _PROGRESS_S:
                _log.info("checked %s so far", format_time(self.length_ns))
                reported_s = time.monotonic()
        self.findings = check.findings()
        self.violations = check.violations()
        self.unsure = [each for each in self.findings if each.verdict is Verdict.UNSURE]
        self.unprobed = [n for n in check.wire_names if n not in wires and n[-4:] != "_sdb"]
        self.unseen = check.unseen()
        devices = [[name for name in check.wires_of(probe) if name in wires] for probe in probes]
        self.unknown_ns = capture.four_state.unknown_ns(devices) if capture.has_four_states else {}
        self.flicker: dict[str, Figures] = {}
        self.no_flicker: list[str] = []
        for probe in probes:
            if last and probe.name in chains and probe.name not in self.unseen:
                try:
                    flicker = steady_flicker([trace for trace, _ in last], probe)
                except ValueError as error:
                    self.no_flicker.append(str(error))
                else:
                    self.flicker[probe.name] = flicker.figures(exposure_s)

    @property
    def is_complete(self) -> bool:
        return not (self.unseen or self.unknown_ns or self.unsure or self.unprobed)

    def gaps(self) -> Iterator[str]:
        if self.unprobed:
            yield f"Not probed, so not checked: {', '.join(self.unprobed)}."
        if self.unseen:
            devices = (f"{name} ({reason})" for name, reason in self.unseen.items())
            yield f"Never seen at work, so not checked: {', '.join(devices)}."
        for name, time_ns in self.unknown_ns.items():
            when = "throughout" if time_ns is None else f"at {format_time(time_ns, 9)}"
            yield f"{name} is unknown (X or Z) {when}."

    def as_json(self) -> dict[str, object]:
        return {
            "result": "failed" if self.violations else "ok" if self.is_complete else "incomplete",
            "length_ns": self.length_ns,
            "unseen_devices": list(self.unseen),
            "unprobed_wires": self.unprobed,
            "unknown_wires": self.unknown_ns,
            "flicker": self.flicker,
            "rules": [
                {
                    "device": each.device,
                    "rule": each.rule.key,
                    "name": each.rule.words,
                    "symbol": each.rule.symbol,
                    "wires": each.wires,
                    "verdict": each.verdict.lower(),
                    "unit": "count" if each.rule.is_count else "ns",
                    "most" if each.rule.is_max else "least": each.rule.limit,
                    "worst": each.worst,
                    "measurements": each.checks,
                    "violations": each.count,
                    "first_violation_ns": each.first_ns,
                }
                for each in self.findings
            ],
        }

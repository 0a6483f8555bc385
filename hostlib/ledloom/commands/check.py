"""`ledloom check`: check a capture of the pins against the datasheets."""

import argparse
import logging
import textwrap
import time
from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from .. import rigfile
from ..base.columns import columns
from ..base.errors import Error, InputError
from ..chips.chain.figures import describe_flicker
from ..chips.settings import Figures
from ..pins.captures import Capture, Threshold, open_capture
from ..pins.captures.capture import (
    format_rate,
    match_wires,
    nothing_matches,
    parse_map,
    parse_rate_hz,
)
from ..pins.chain_light import steady_flicker
from ..pins.monitor import TimingCheck
from ..pins.rules import Verdict, explain_findings, format_findings, format_time
from ..pins.trace import Probe, Trace
from .shared.options import add_exposure_argument, add_gate_arguments, errors_as_json, print_json

_log = logging.getLogger(__name__)

_PROGRESS_S = 5
# For the flicker. This is 0.1 s of the fastest CLOCK, which holds the slowest dither twice.
_CLOCK_EDGES_KEPT = 4_000_000
_NOTE_COLUMNS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, help="the rig file, which says what the chips are")
    parser.add_argument(
        "capture",
        type=Path,
        help="a VCD, FST or sigrok .sr file, or a CSV file from Saleae Logic or an oscilloscope",
    )
    parser.add_argument(
        "--map",
        action="append",
        default=[],
        metavar="WIRE=PROBE,…",
        help="which probe was on which wire, such as wall_clk=D0,wall_latch=D1",
    )
    parser.add_argument(
        "--power-on",
        action=argparse.BooleanOptionalAction,
        help="whether the capture starts at power-on (default: only the virtual board's do)",
    )
    parser.add_argument(
        "--sample-rate",
        type=_sample_ns,
        dest="sample_ns",
        metavar="RATE",
        help='such as 24MHz, or "exact" (default: what the file states, or its times suggest)',
    )
    parser.add_argument(
        "--threshold",
        type=_threshold,
        metavar="VOLTS",
        help="for an oscilloscope's CSV: the logic threshold, such as 1.65V, or LOW,HIGH",
    )
    add_exposure_argument(parser)
    add_gate_arguments(parser, "a device was never seen, or a wire or a rule could not be judged")


@errors_as_json
def run(arguments: argparse.Namespace) -> int:
    config = rigfile.load_board(arguments.rig)
    probes, pairs = rigfile.probes(config), parse_map(arguments.map)
    if arguments.capture.is_file() and not arguments.capture.stat().st_size:
        raise (Error if arguments.strict else InputError)(f"{arguments.capture}: the file is empty")
    capture = open_capture(arguments.capture)
    if arguments.sample_ns is not None:
        capture.set_sample_ns(arguments.sample_ns)
    if arguments.threshold:
        capture.set_threshold(arguments.threshold)
    from_power_on = capture.from_power_on if arguments.power_on is None else arguments.power_on
    check = TimingCheck(probes, from_power_on, config.i2c_hz)
    wires = match_wires(capture, check.wire_names, pairs)
    chains = config.hardware.chains if config.hardware else {}
    analysis = _Analysis(check, probes, capture, wires, chains, arguments.exposure)

    if not any(finding.checks for finding in analysis.findings):
        why = nothing_matches(capture, check.wire_names)
        if wires:
            why = capture.refuse(
                f"too little happens on {', '.join(wires)} to measure any rule: "
                f"check the probes{', --threshold' if arguments.threshold else ''} and the trigger"
                + f"; X or Z was on {', '.join(analysis.unknown_ns)}"
                * bool(analysis.unknown_ns)
            )
        if not arguments.strict:
            raise why
        capture.notes.append(str(why))
    if arguments.json:
        print_json(analysis.as_json() | {"sample_ns": capture.sample_ns, "notes": capture.notes})
    else:
        print(*_text(analysis, capture, from_power_on), sep="\n")
    return 1 if analysis.violations or (arguments.strict and not analysis.is_complete) else 0


class _Analysis:
    """What a whole capture shows. `wires` gives its signal for each wire that was probed."""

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


def _text(analysis: _Analysis, capture: Capture[Any], from_power_on: bool) -> Iterator[str]:
    findings = [finding for finding in analysis.findings if finding.verdict != Verdict.UNPROBED]
    rate = f"sampled at {format_rate(capture.sample_ns)}" if capture.sample_ns else "exact times"
    yield f"{capture.path}: {format_time(analysis.length_ns)}, {rate}\n"
    yield format_findings(findings) + "\n"
    for note in (*explain_findings(findings), *capture.notes):
        yield textwrap.fill(note, _NOTE_COLUMNS, break_on_hyphens=False) + "\n"
    for name, figures in analysis.flicker.items():
        facts = columns(describe_flicker(figures), indent=2)
        yield f"{name}, with its last picture's brightest LED as full light:\n{facts}\n"
    yield from (f"Flicker was not measured: {reason}." for reason in analysis.no_flicker)
    yield from analysis.gaps()
    if not from_power_on:
        yield "Power-on rules were left out. If the capture starts there, add --power-on."
    if analysis.unsure:
        yield (
            f"The sample rate is too low to tell for {len(analysis.unsure)} of the rules: "
            f"each time may be off by {format_time(capture.sample_ns)}, "
            "and a shorter pulse may be missed."
        )
        if capture.rate_guessed:
            yield (
                "That rate is a guess from the file's times. For a simulation, add "
                "--sample-rate exact. For an analyser, give its rate, such as --sample-rate 24MHz."
            )
    counts = Counter(finding.verdict for finding in findings)
    totals = ", ".join(f"{counts[each]} {each.lower()}" for each in Verdict if counts[each])
    good = "No violation found" if analysis.is_complete else "INCOMPLETE"
    yield f"{'FAILED' if analysis.violations else good}: {totals or 'nothing was measured'}."


def _sample_ns(text: str) -> float:
    if text.lower() == "exact":
        return 0.0
    if (rate_hz := parse_rate_hz(text)) is None:
        raise argparse.ArgumentTypeError(f'give a rate such as 24MHz, or "exact", not {text!r}')
    return 1e9 / rate_hz


def _threshold(text: str) -> Threshold:
    if (threshold := Threshold.parse(text)) is None:
        raise argparse.ArgumentTypeError(
            f"give a voltage such as 1.65V, or a low and a high one such as 1.0V,2.3V, not {text!r}"
        )
    return threshold

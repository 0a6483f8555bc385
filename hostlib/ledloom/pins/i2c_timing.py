"""The transfers on the two wires of an I2C bus, and their timing rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .i2c_chip import RegisterChip
from .rules import Rule, Scores
from .trace import BUS, NEVER, Bits, Floats, Probe, Trace, Waveform, last, leads, since

SCL, SDA = f"{BUS}_scl", f"{BUS}_sda"

_BOTH = ("scl", "sda")

# The wires do not show who holds SCL low. A low counts as stretched if it is this much longer than
# the shortest in a byte's worth of lows before it.
_STRETCH = 1.25
_LOWS_COMPARED = 9

_LATE_DATA = (
    "SDA hold is the time from a fall of SCL to the first change of SDA. The {part} limits it at "
    "every bus speed, although the I2C specification allows 3.45 µs at 100 kHz. So a controller "
    "that changes SDA halfway through a slow clock's low time breaks this limit, even on a bus "
    "that other chips accept. Shorten its SDA delay, or raise its speed to 400 kHz."
)
_STRETCHED = (
    "while SCL was stretched, which is not counted. The I2C specification lifts the limit there "
    "and asks only for the SDA set-up time. The chip's datasheet does not mention stretching."
)


class DecodedTransfer(NamedTuple):
    """From a START to the next STOP or START. `acks[0]` is for the address, the rest for `data`."""

    start_ns: float
    end_ns: float
    address: int
    read: bool
    data: bytes
    acks: tuple[bool, ...]


def conditions(scl: Waveform, sda: Waveform) -> tuple[Floats, Floats]:
    """The STARTs and the STOPs. An SDA edge at the very time of an SCL edge is data."""
    return sda.falls_ns[scl.high_around(sda.falls_ns)], sda.rises_ns[scl.high_around(sda.rises_ns)]


class I2cDecoder:
    """Finds the transfers that end in each trace."""

    def __init__(self) -> None:
        self._start_ns: float | None = None
        self._bits: list[Bits] = []

    def feed(self, trace: Trace) -> list[DecodedTransfer]:
        scl, sda = trace.wires[SCL], trace.wires[SDA]
        times_ns = np.sort(np.concatenate(conditions(scl, sda)))
        *pieces, rest = np.split(sda.high_after(scl.rises_ns), scl.rises_ns.searchsorted(times_ns))
        transfers = []
        for time_ns, stop, piece in zip(
            times_ns.tolist(), sda.high_after(times_ns), pieces, strict=True
        ):
            bits = np.concatenate([*self._bits, piece])
            if self._start_ns is not None and len(bits) >= 9:
                transfers.append(_transfer(self._start_ns, time_ns, bits))
            self._start_ns, self._bits = None if stop else time_ns, []
        if self._start_ns is not None and len(rest):
            self._bits.append(rest)
        return transfers


def _transfer(start_ns: float, end_ns: float, bits: Bits) -> DecodedTransfer:
    slots = bits[: len(bits) // 9 * 9].reshape(-1, 9)
    octets = np.packbits(slots[:, :8]).tobytes()
    acks = tuple((~slots[:, 8]).tolist())
    return DecodedTransfer(start_ns, end_ns, octets[0] >> 1, bool(octets[0] & 1), octets[1:], acks)


@dataclass(frozen=True)
class I2cMode:
    """One column of a table of bus timing."""

    clock_hz: int
    low_ns: float
    high_ns: float
    free_ns: float
    start_hold_ns: float
    start_setup_ns: float
    stop_setup_ns: float
    data_setup_ns: float
    longest_data_hold_ns: float | None = None

    def rules(self, part: str) -> list[Rule]:
        rules = [
            Rule("scl_period", "fSCL", "SCL period", 1e9 / self.clock_hz, ("scl",)),
            Rule("scl_low", "tLOW", "SCL low", self.low_ns, ("scl",)),
            Rule("scl_high", "tHIGH", "SCL high", self.high_ns, ("scl",)),
            Rule("bus_free", "tBUF", "STOP to START", self.free_ns, _BOTH),
            Rule("start_hold", "tHD;STA", "START hold", self.start_hold_ns, _BOTH),
            Rule("start_setup", "tSU;STA", "repeated START set-up", self.start_setup_ns, _BOTH),
            Rule("stop_setup", "tSU;STO", "STOP set-up", self.stop_setup_ns, _BOTH),
            Rule("sda_setup", "tSU;DAT", "SDA set-up", self.data_setup_ns, _BOTH),
        ]
        if hold_ns := self.longest_data_hold_ns:
            hold = Rule(
                "sda_hold",
                "tHD;DAT",
                "SDA hold",
                hold_ns,
                _BOTH,
                is_max=True,
                needs_every_edge=True,
                if_violated=_LATE_DATA.format(part=part),
                if_excused=_STRETCHED,
            )
            rules.append(hold)
        return [replace(rule, part=part) for rule in rules]


# The datasheets start at 400 kHz. This column is the I2C specification's (NXP UM10204).
STANDARD_MODE = I2cMode(
    clock_hz=100_000,
    low_ns=4700,
    high_ns=4000,
    free_ns=4700,
    start_hold_ns=4000,
    start_setup_ns=4700,
    stop_setup_ns=4000,
    data_setup_ns=250,
)


@dataclass(frozen=True)
class I2cPart:
    name: str
    modes: tuple[I2cMode, ...]  # slowest first
    chip: type[RegisterChip]

    def bus_rules(self, clock_hz: int | None) -> list[Rule]:
        """The rules of the slowest mode that reaches `clock_hz`, or else of the fastest."""
        enough = [mode for mode in self.modes if clock_hz and mode.clock_hz >= clock_hz]
        return (enough[0] if enough else self.modes[-1]).rules(self.name)

    @property
    def pin_rules(self) -> list[Rule]:
        if not self.chip.SDB_RESETS_BUS:
            return []
        return [
            Rule.count("sdb_idle", "SDB rises on a busy bus", 0, (*_BOTH, "sdb"), part=self.name)
        ]


def _strictest_rules(parts: Sequence[I2cPart], clock_hz: int | None) -> list[Rule]:
    """Every part hears every transfer, so the bus must suit them all."""
    rules = [rule for part in parts for rule in part.bus_rules(clock_hz)]
    if clock_hz and clock_hz <= STANDARD_MODE.clock_hz:
        rules += STANDARD_MODE.rules("I2C")
    strictest: dict[str, Rule] = {}
    for rule in rules:
        rival = strictest.setdefault(rule.key, rule)
        if rule.limit < rival.limit if rule.is_max else rule.limit > rival.limit:
            strictest[rule.key] = rule
    return list(strictest.values())


class _Traffic:
    """The STARTs and STOPs of the latest trace, and the last of each before it."""

    def __init__(self) -> None:
        self.started_ns = self.stopped_ns = NEVER
        self.starts_ns = self.stops_ns = np.empty(0)

    def feed(self, scl: Waveform, sda: Waveform) -> None:
        self.started_ns = last(self.started_ns, self.starts_ns)
        self.stopped_ns = last(self.stopped_ns, self.stops_ns)
        self.starts_ns, self.stops_ns = conditions(scl, sda)

    def since_stop(self, times_ns: Floats) -> Floats:
        return since(self.stopped_ns, self.stops_ns, times_ns)

    def busy(self, times_ns: Floats) -> Bits:
        return since(self.started_ns, self.starts_ns, times_ns) < self.since_stop(times_ns)


class _DataHold:
    """Scores the first change of SDA in each low of SCL, once the low's length is known."""

    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self._lows_ns = np.full(_LOWS_COMPARED, np.inf)
        self._waiting_ns = np.empty(0)

    def feed(self, scl: Waveform, changes_ns: Floats, sample_ns: float) -> None:
        changes_ns = np.concatenate([self._waiting_ns, changes_ns])
        lows = np.searchsorted(scl.rises_ns, changes_ns, "left")
        first, ended = np.diff(lows, prepend=-1) > 0, lows < len(scl.rises_ns)
        self._waiting_ns = changes_ns[first & ~ended]
        changes_ns, lows = changes_ns[first & ended], lows[first & ended]

        lows_ns = np.concatenate([self._lows_ns, scl.lows_ns()])
        self._lows_ns = lows_ns[-_LOWS_COMPARED:]
        usual_ns = sliding_window_view(lows_ns, _LOWS_COMPARED)[lows].min(axis=1)
        # A glitch must not make the lows after it look stretched.
        usual_ns = np.maximum(usual_ns, self._scores.rules["scl_low"].limit)
        stretched = lows_ns[lows + _LOWS_COMPARED] > _STRETCH * usual_ns + sample_ns

        holds_ns = scl.since_fall(changes_ns)
        late = holds_ns > self._scores.rules["sda_hold"].limit
        # Nothing shows whether the very first low is stretched.
        counted = ~(late & (stretched | np.isinf(usual_ns)))
        self._scores.add("sda_hold", changes_ns[counted], holds_ns[counted])
        self._scores.excuse("sda_hold", int((late & stretched).sum()))


class I2cTiming:
    """Scores the bus, trace after trace."""

    def __init__(self, parts: Sequence[I2cPart], clock_hz: int | None) -> None:
        self.scores = Scores(BUS, _strictest_rules(parts, clock_hz))
        self.pins = {SCL: "scl", SDA: "sda"}
        self._traffic = _Traffic()
        self._hold = _DataHold(self.scores)
        self._data_changed_ns = NEVER

    def feed(self, trace: Trace) -> None:
        scl, sda = trace.wires.get(SCL), trace.wires.get(SDA)
        if scl:
            self.scores.add("scl_period", scl.rises_ns, scl.periods_ns())
            self.scores.add("scl_low", scl.rises_ns, scl.lows_ns())
            self.scores.add("scl_high", scl.falls_ns, scl.highs_ns())
        if scl and sda:
            self._traffic.feed(scl, sda)
            self._check_conditions(scl)
            self._check_data(scl, sda, trace.sample_ns)

    def _check_conditions(self, scl: Waveform) -> None:
        add, traffic = self.scores.add, self._traffic
        starts_ns, stops_ns = traffic.starts_ns, traffic.stops_ns
        free_ns, setups_ns = traffic.since_stop(starts_ns), scl.since_rise(starts_ns)
        repeated = setups_ns < free_ns
        add("bus_free", starts_ns[~repeated], free_ns[~repeated])
        add("start_setup", starts_ns[repeated], setups_ns[repeated])
        add("start_hold", *leads(traffic.started_ns, starts_ns, scl.fell_ns, scl.falls_ns))
        add("stop_setup", stops_ns, scl.since_rise(stops_ns))

    def _check_data(self, scl: Waveform, sda: Waveform, sample_ns: float) -> None:
        changes_ns = sda.edges_ns[~scl.high_around(sda.edges_ns)]
        setups = leads(self._data_changed_ns, changes_ns, scl.rose_ns, scl.rises_ns)
        self.scores.add("sda_setup", *setups)
        self._data_changed_ns = last(self._data_changed_ns, changes_ns)
        if "sda_hold" in self.scores.rules:
            self._hold.feed(scl, changes_ns[self._traffic.busy(changes_ns)], sample_ns)


class SdbTiming:
    """Scores one chip's SDB pin against the bus, trace after trace."""

    def __init__(self, probe: Probe, part: I2cPart) -> None:
        self.scores = Scores(probe.name, part.pin_rules)
        self.pins = {probe.wire_name(pin): pin for pin in (*_BOTH, "sdb")}
        self._probe = probe
        self._traffic = _Traffic()

    def feed(self, trace: Trace) -> None:
        scl, sda, sdb = (self._probe.wire(trace, pin) for pin in (*_BOTH, "sdb"))
        if scl and sda and sdb and self.scores.rules:
            self._traffic.feed(scl, sda)
            self.scores.add("sdb_idle", sdb.rises_ns, self._traffic.busy(sdb.rises_ns))

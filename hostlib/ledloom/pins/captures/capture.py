"""What every kind of capture file offers, and which of its signals is which wire of a rig."""

import difflib
import math
import re
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...base.errors import InputError
from ...base.units import HERTZ, VOLT
from ..trace import Floats, FourState, Trace, Waveform

# Either way. Around half the supply, the band is then a tenth of the supply wide.
_HYSTERESIS = 0.1

# Analysers' rates whose periods need not be whole numbers of a file's time unit.
_UNEVEN_RATES_HZ = [
    leading * 10**power
    for leading in (12, 15, 16, 24, 30, 32, 40, 48, 60, 80)
    for power in range(3, 8)
]
_TIMES_FOR_A_GRID = 16

MAX_BYTES = 4 << 30
MAX_SIGNALS = 100_000
MAX_VECTOR_BITS = 64
_RANGE = re.compile(r"(.+?)(?: ?\[(-?[0-9]{1,9})(?::(-?[0-9]{1,9}))?\])?", re.DOTALL)

Place = TypeVar("Place")

_NAMES_SHOWN = 24


class Threshold(NamedTuple):
    """A wire goes high above `high_v`, and low below `low_v`."""

    low_v: float
    high_v: float

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """From "1.65V", or from both levels as "1.0V,2.3V". None if it is neither."""
        if re.fullmatch(r"[0-9]+,[0-9]+ ?[vV]?", text.strip()):
            return None  # 1,65 may have a decimal comma.
        match [VOLT.parse(part) for part in text.split(",")]:
            case [float(middle_v)]:
                band_v = abs(middle_v) * _HYSTERESIS
                return cls(middle_v - band_v, middle_v + band_v)
            case [float(low_v), float(high_v)] if low_v <= high_v:
                return cls(low_v, high_v)
        return None

    def waveform(self, times_ns: Floats, volts: Floats, was_high: bool | None) -> Waveform:
        """`was_high` is the level at the first sample, if earlier samples have settled it."""
        if was_high is None:
            was_high = bool(volts[0] > (self.low_v + self.high_v) / 2)
        clear = np.flatnonzero((volts > self.high_v) | (volts < self.low_v))
        after = clear[np.diff(volts[clear] > self.high_v, prepend=was_high)]
        levels_v = np.where(volts[after] > self.high_v, self.high_v, self.low_v)
        share = (levels_v - volts[after - 1]) / (volts[after] - volts[after - 1])
        before_ns = times_ns[after - 1]
        return Waveform(was_high, before_ns + share * (times_ns[after] - before_ns))


def parse_rate_hz(text: str) -> float | None:
    """From "24 MHz", "24m" or "24000000". None if it is no rate."""
    rate_hz = HERTZ.parse(text) or 0
    return rate_hz if 1 <= rate_hz <= 1e15 else None


def format_rate(sample_ns: float) -> str:
    rate_hz = 1e9 / sample_ns
    unit, size = next(
        (unit, size)
        for unit, size in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0))
        if rate_hz >= size or size == 1
    )
    return f"{rate_hz / size:.3g} {unit}"


def rounded_period_ns(rate_hz: float, tick_ns: float) -> float:
    """The doubt in a sampled time that was then written as a whole number of ticks."""
    ticks = 1e9 / rate_hz / tick_ns
    return 1e9 / rate_hz + (0 if math.isclose(ticks, round(ticks)) else tick_ns)


def infer_sample_ns(stamps: Iterable[NDArray[np.int64]], tick_ns: float) -> float:
    """The coarsest grid that all the times lie on. A few times say nothing, and give one tick."""
    rates_hz = [rate_hz for rate_hz in _UNEVEN_RATES_HZ if 1e9 / rate_hz >= 8 * tick_ns]
    origin, divisor, count = None, 0, 0
    for ticks in stamps:
        if not len(ticks):
            continue
        origin = ticks[0] if origin is None else origin
        offsets = ticks - origin
        count += len(offsets)
        divisor = math.gcd(divisor, int(np.gcd.reduce(offsets)))
        rates_hz = [rate_hz for rate_hz in rates_hz if _on_grid(offsets, 1e9 / rate_hz / tick_ns)]
        if divisor == 1 and not rates_hz:
            break
    if count < _TIMES_FOR_A_GRID:
        return tick_ns
    periods_ns = [rounded_period_ns(rate_hz, tick_ns) for rate_hz in rates_hz]
    return max([max(divisor, 1) * tick_ns, *periods_ns])


def _on_grid(ticks: NDArray[np.int64], period: float) -> bool:
    # The first few rule most grids out. Two times that end in a half may be rounded apart.
    return all(
        (np.abs(some - np.round(some / period) * period) <= 1).all() for some in (ticks[:64], ticks)
    )


class Capture(ABC, Generic[Place]):
    """A file of one-bit signals, read a piece at a time.

    `signals`        where each is in the file, by its full name, with dots between scopes
    `sample_ns`      the doubt in an edge's time: a sample period, or 0 for a simulation
    `rate_guessed`   whether `sample_ns` is only what the file's times suggest
    `from_power_on`  whether the file is known to start at power-on
    `notes`          what the user should know about how the file was read
    `four_state`     where its wires were X or Z, if it `has_four_states`
    """

    has_four_states: ClassVar[bool] = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.signals: dict[str, Place] = {}
        self.sample_ns = 0.0
        self.rate_guessed = False
        self.from_power_on = False
        self.notes: list[str] = []
        self.four_state = FourState()

    @abstractmethod
    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        """Consecutive traces of some signals, given by the names that they shall have as wires."""

    def set_sample_ns(self, sample_ns: float) -> None:
        """Take the user's word for the sample period, or with 0 that the times are exact."""
        self.sample_ns, self.rate_guessed = sample_ns, False
        if sample_ns:
            self.notes.append(
                "The file states its times, so --sample-rate only sets how far off each may be."
            )

    def set_threshold(self, threshold: Threshold) -> None:
        raise self.refuse("only logic levels are read from it, so leave out --threshold")

    def bits(self, declared: str, width: int) -> list[tuple[int, str]]:
        """The name of each bit of a variable such as `pins [4:1]`, from a value's last digit on."""
        if len(self.signals) >= MAX_SIGNALS:
            raise self.refuse(f"more than {MAX_SIGNALS:,} signals: dump only the chips' pins")
        if width > MAX_VECTOR_BITS or not (fields := _RANGE.fullmatch(declared)):
            return []
        name, left, right = fields.groups()
        if width == 1 and left is None:
            return [(0, name)]
        if width > 1 and right is None:  # such an index picks a word of an array
            name, left = declared, None
        last = int(right or left or 0)
        step = -1 if left and int(left) < last else 1
        return [(bit, f"{name}[{last + step * bit}]") for bit in range(width)]

    def name_signals(self, named: Sequence[tuple[str, Place]]) -> None:
        """Namesakes become NAME#1, NAME#2 and so on, so that the user must choose."""
        totals, seen = Counter(name for name, _ in named), Counter[str]()
        for name, place in named:
            seen[name] += 1
            self.signals[f"{name}#{seen[name]}" if totals[name] > 1 else name] = place

    def short_names(self) -> dict[str, str]:
        """Full names by their last part. Of namesakes the outermost has it, if there is one."""
        namesakes, depths = defaultdict(list), dict[str, int]()
        for name in sorted(self.signals, key=lambda name: name.count(".")):
            short, depth = name.rpartition(".")[2], name.count(".")
            # An outer vector hides an inner one whole, also the bits that it lacks itself.
            if depths.setdefault(short.partition("[")[0], depth) == depth:
                namesakes[short].append(name)
        names = {}
        for short, outermost in namesakes.items():
            if all(self.signals[full] == self.signals[outermost[0]] for full in outermost):
                names[short] = outermost[0]
            else:
                names |= {full: full for full in outermost}
        return names

    def refuse(self, words: str) -> InputError:
        return InputError(f"{self.path}: {words}")


def parse_map(texts: Iterable[str]) -> dict[str, str]:
    """From lists of WIRE=PROBE, separated by commas."""
    probes: dict[str, str] = {}
    for pair in (pair for text in texts for pair in text.split(",") if pair.strip()):
        wire, _, probe = (part.strip() for part in pair.rpartition("="))
        if not (wire and probe):
            raise InputError(f"--map takes WIRE=PROBE, such as i2c_scl=D0, not {pair!r}")
        if probes.setdefault(wire, probe) != probe:
            raise InputError(f"--map gives {wire} both {probes[wire]} and {probe}")
    return probes


def match_wires(
    capture: Capture[Any], wires: Sequence[str], probes: Mapping[str, str]
) -> dict[str, str]:
    """The signal for each wire that was probed: the one in `probes`, or else its namesake."""
    short = capture.short_names()
    names = {name: name for name in capture.signals} | short
    names = _other_spellings(names) | names
    names = {name.lower(): signal for name, signal in names.items()} | names

    def find(name: str) -> str | None:
        return names.get(name) or names.get(name.lower())

    matched = {}
    for wire in wires:
        # People call the bus's probes plain SCL and SDA.
        if signal := find(wire) or find(wire.removeprefix("i2c_")):
            matched[wire] = signal
    for wire, probe in probes.items():
        if wire not in wires:
            cure = f"write it as {probe}={wire}" if probe in wires else _choices(wire, wires)
            raise InputError(f"--map: the rig has no wire {wire!r}; {cure}")
        if not (signal := find(probe)):
            cure = _range_of(probe, names) or _choices(probe, list(short))
            raise capture.refuse(f"no probe is named {probe!r}; {cure}")
        matched[wire] = signal
    return matched


def nothing_matches(capture: Capture[Any], wires: Sequence[str]) -> InputError:
    return capture.refuse(
        f"no probe is named after a wire of the rig. Pair them with --map WIRE=PROBE.\n"
        f"  wires:  {_listed(wires)}\n  probes: {_listed(list(capture.short_names()))}"
    )


def _other_spellings(names: Mapping[str, str]) -> dict[str, str]:
    """Verilator wraps a design in the scope TOP, and only Icarus drops the range of a `[0:0]`."""
    names = {name.removeprefix("TOP."): signal for name, signal in names.items()} | dict(names)
    vectors = {name: name.rpartition("[")[0] for name in names if name.endswith("]")}
    widths = Counter(vectors.values())
    bare = {vector: names[bit] for bit, vector in vectors.items() if widths[vector] == 1}
    return {f"{name}[0]": names[name] for name in names if name not in vectors} | bare | names


def _range_of(probe: str, names: Mapping[str, str]) -> str | None:
    """For a bit that its vector lacks, or a vector without a bit."""
    vector = re.sub(r"\[[^\[]*$", "", probe)
    pattern = re.compile(re.escape(vector.lower()) + r"\[(-?\d+)\]")
    # A vector's bits are listed from its right end.
    if not (bits := [found[1] for name in names if (found := pattern.fullmatch(name))]):
        return None
    return f"{vector} is declared as [{bits[-1]}:{bits[0]}], so choose one of those bits"


def _choices(name: str, names: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(name, names[:2000], n=1, cutoff=0.8)
    return f"did you mean {_listed(nearest)}?" if nearest else f"there are {_listed(names)}"


def _listed(names: Sequence[str]) -> str:
    shown = [name if name.isprintable() else repr(name) for name in names[:_NAMES_SHOWN]]
    return ", ".join(shown + ["…"] * (len(names) > _NAMES_SHOWN)) or "none"

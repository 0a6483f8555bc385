"""What every kind of capture file offers."""

import re
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

from ..errors import InputError
from ..models import Trace
from ..models.four_state import FourState
from .threshold import Threshold

MAX_BYTES = 4 << 30
MAX_SIGNALS = 100_000
MAX_VECTOR_BITS = 64
_RANGE = re.compile(r"(.+?)(?: ?\[(-?[0-9]{1,9})(?::(-?[0-9]{1,9}))?\])?", re.DOTALL)

Place = TypeVar("Place")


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

"""What every kind of capture file offers."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from ..errors import InputError
from ..models import Trace

MAX_BYTES = 4 << 30
MAX_SIGNALS = 100_000

Place = TypeVar("Place")


class Capture(ABC, Generic[Place]):
    """A file of one-bit signals, read a piece at a time.

    `signals`        where each is in the file, by its full name, with dots between scopes
    `sample_ns`      the doubt in an edge's time: a sample period, or 0 for a simulation
    `from_power_on`  whether the file is known to start at power-on
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.signals: dict[str, Place] = {}
        self.sample_ns = 0.0
        self.from_power_on = False

    @abstractmethod
    def traces(self, wires: Mapping[str, str]) -> Iterator[Trace]:
        """Consecutive traces of some signals, given by the names that they shall have as wires."""

    def short_names(self) -> dict[str, str]:
        """Full names by their last part. Of namesakes the outermost has it, if there is one."""
        namesakes = defaultdict(list)
        for name in self.signals:
            namesakes[name.rpartition(".")[2]].append(name)
        names = {}
        for short, fulls in namesakes.items():
            depth = min(full.count(".") for full in fulls)
            outermost = [full for full in fulls if full.count(".") == depth]
            if all(self.signals[full] == self.signals[outermost[0]] for full in outermost):
                names[short] = outermost[0]
            else:
                names |= {full: full for full in outermost}
        return names

    def refuse(self, words: str) -> InputError:
        return InputError(f"{self.path}: {words}")

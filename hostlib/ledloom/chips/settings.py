"""A part's side of the rig file. Callers ask it, and never test which part it is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from ledloom_gateware.clock import Clock

from ..base.levels import Levels
from ..base.table import SourceFile, Table, Value
from ..base.units import HERTZ, Unit
from ..picture.curves import Light
from ..picture.layout import Layout, read_layout
from ..pins.trace import Probe
from .schedule.judge import Schedule

Figures = dict[str, Any]  # plain data, as `ledloom plan --json` prints it

_PIN_NAMES = {"clk": "CLOCK", "enable_n": "ENABLE", "sin": "SERIAL-IN", "en_set": "EN/SET"}

T = TypeVar("T")

# Datasheets round: the same frequency is "3 kHz" on one page and 2.9 kHz on another.
_FREQUENCY_ROUNDING = 0.04


class LinkSpeeds(NamedTuple):
    """How fast levels can travel to a device."""

    host_bytes_per_second: float
    i2c_hz: int | None  # of the FPGA's bus
    clock: Clock


class PinRequest(NamedTuple):
    """A signal that needs a pin of the FPGA."""

    signal: str
    value: Value | None  # what the rig file says of it
    optional: bool = False  # the device would also work without it


class Starter(NamedTuple):
    """What `ledloom init` writes for a part. Each line in a comment must work without its #."""

    name: str
    keys: str
    shows_pictures: bool = True


@dataclass(frozen=True, kw_only=True)
class Settings(ABC):
    """One device's validated keys."""

    part: ClassVar[str]  # the name that `chip` has in a rig file
    pins: ClassVar[dict[str, str]]  # the package's pin for each signal
    current_key: ClassVar[str] = "resistor"  # without which the LEDs' current is unknown
    starter: ClassVar[Starter]
    # The default `order` of a network input. No sender knows how a panel is wired inside.
    input_order: ClassVar[str] = "wiring"

    bus: str | None = None  # one of Linux's own I2C buses, or None if the FPGA drives the device

    @classmethod
    @abstractmethod
    def read(cls, table: Table, clock: Clock) -> Self:
        """Take this part's keys from the device's table, and leave the others."""

    def changed_by(self, table: Table) -> Self:
        """These settings, with those keys of `table` that may change while the rig is open."""
        return self

    def read_layout(self, table: Table) -> Layout:
        """The `layout` in the device's table, or else the part's own."""
        return read_layout(table, self.channels, self.channels)

    def refuse_clashes(self, table: Table, earlier: Mapping[str, "Settings"]) -> None:
        """Fail if this device cannot be in one rig with those `earlier` in the file."""
        return

    # What a frame needs on its way to the chips.

    @property
    @abstractmethod
    def channels(self) -> int: ...

    @property
    @abstractmethod
    def max_level(self) -> int: ...

    @property
    def schedule(self) -> Schedule | None:
        """How the FPGA refreshes the LEDs, or None if the chip does that itself."""
        return None

    def light(self, levels: Levels) -> Light:
        """What `levels` should give, as a share of full drive; if scanned, in the row's turn."""
        if schedule := self.schedule:
            return schedule.light_ns.take(levels) * (schedule.rows / schedule.round_ns)
        return levels / self.max_level

    @abstractmethod
    def output_name(self, channel: int) -> str:
        """Where a channel is on the circuit board, in the datasheet's words."""

    @abstractmethod
    def peak_current_ma(self) -> float | None:
        """The most that all the LEDs draw at one instant; None without the `current_key`."""

    @abstractmethod
    def average_current_ma(self, levels: Levels) -> float | None:
        """What all the LEDs draw on average at `levels`; None without the `current_key`."""

    def greatest_current_ma(self) -> float | None:
        """The most that any program can make the LEDs draw on average, with this wiring."""
        return self.average_current_ma(np.full(self.channels, self.max_level, np.uint16))

    def dimmed(self, levels: Levels, factor: float) -> Levels:
        """Levels that draw at most `factor` times the current of `levels`."""
        return (levels * factor).astype(np.uint16)

    # The wiring.

    def claims(self) -> list[str]:
        """Descriptions of what the device uses outside its board, which no other rig may use."""
        return []

    @abstractmethod
    def pin_requests(self, table: Table, pins: Table, *, watchdog: bool) -> Iterator[PinRequest]:
        """The device's own signals, from the `pins` of its `table`. Released orders must stay."""

    def chip_pin(self, signal: str) -> str:
        """Where the wire of a signal ends."""
        signal = signal.rstrip("0123456789")
        name = _PIN_NAMES.get(signal, signal.upper().replace("_", "-"))
        return f"{self.part} {name}, pin {self.pins[signal]}"

    def with_fewer_pins(self, count: int) -> str | None:
        """A description of this device with `count` fewer pins, if it has such a form."""
        return None

    @abstractmethod
    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        """What to beware of when the device is wired to the FPGA with these `signals`."""

    def probe(self, name: str) -> Probe:
        """What the models are told: only what the rig file states, to keep them independent."""
        return Probe(name, self.part)

    # What `ledloom plan` prints.

    def figures(self, speeds: LinkSpeeds) -> Figures:
        """The part's own figures, beside those that every device has."""
        return {}

    def describe(self, figures: Figures) -> Iterator[tuple[str, str]]:
        """Its `figures` as rows of a label and a text."""
        return iter(())


def amperes(milliamperes: float) -> str:
    return f"{milliamperes / 1000:.2f} A" if milliamperes >= 1000 else f"{milliamperes:.1f} mA"


def one_of(value: Value, unit: Unit, options: Collection[int]) -> int:
    """The option that `value` means."""
    number = value.quantity(unit, -1e12, 1e12)
    nearest = min(options, key=lambda option: abs(option - number))
    if not math.isclose(nearest, number, rel_tol=_FREQUENCY_ROUNDING if unit is HERTZ else 0):
        *others, last = sorted(options)
        choices = f"{', '.join(map(str, others))} or {last} {unit.name}".rstrip()
        value.fail(f"must be {choices}, not {number:g}")
    return nearest


def per_channel(value: Value, before: tuple[T, ...], read: Callable[[Value], T]) -> tuple[T, ...]:
    """One value for all channels, a list that repeats over them, or a table of some by number."""
    if isinstance(value.raw, dict):
        after = list(before)
        for key, member in value.table().named():
            after[Value(key, member.keys, member.source).integer(0, len(after) - 1)] = read(member)
        return tuple(after)
    members = value.items()
    if not members or len(before) % len(members):
        value.fail(
            f"{len(members)} values do not repeat evenly over {len(before)} channels; "
            "give one for each, or name channels as in { 0 = …, 5 = … }"
        )
    return tuple(map(read, members)) * (len(before) // len(members))


def keyword_table(name: str, keywords: dict[str, Any]) -> Table:
    """Python keywords as a rig file's table, so that one reader validates both."""
    return Value(keywords, (), SourceFile(Path(name), "")).table()


def as_plain_data(value: object) -> Any:
    """The value as TOML or JSON would give it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain_data(member) for key, member in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain_data(member) for member in value]
    return value

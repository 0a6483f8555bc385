"""A part's driver, which brings its chip to each frame. Only a backend holds one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, Generic, NamedTuple, Protocol

from ..base.errors import InputError
from ..base.levels import Levels
from ..link.chain import ChainLink
from ..link.i2c import I2cBus
from .device import Device, SettingsT
from .settings import Settings


class Health(StrEnum):
    OK = "ok"
    UNCHECKED = "unchecked"
    WARNING = "warning"
    FAILED = "FAILED"


class FaultyLed(NamedTuple):
    device: str
    channel: int
    fault: str  # open or shorted


class Diagnosis(NamedTuple):
    health: Health
    subject: str  # a device's name, or a stage on the way to the devices
    text: str  # what was seen and, unless all is well, what to do
    leds: tuple[FaultyLed, ...] = ()  # as a chip found them; only the rig file knows which count


class Surroundings(NamedTuple):
    """What a device's checks need to know of its rig."""

    signals: Collection[str]  # the device's own that have a pin of the FPGA
    rig: Mapping[str, Settings]  # every device


class Trial(NamedTuple):
    """Two pictures that look alike if a setting is right."""

    setting: str  # as a line of the rig file
    pictures: tuple[Callable[[], None], ...]  # each call shows one


class Connector(Protocol):
    """The ways in which a driver can reach its chip. Each takes those that it needs."""

    def chain(self, name: str) -> ChainLink: ...

    def pulse_sender(self, name: str) -> Callable[[int], None]: ...

    def i2c_bus(self, path: str | None) -> I2cBus: ...

    def sdb_setter(self, name: str) -> Callable[[bool], None] | None: ...


@dataclass(frozen=True)
class Allowance:
    """What the rig's `max_current` limits leave to one device."""

    limit_ma: float  # while all other devices are dark
    claim: Callable[[float], float]  # takes the mA wanted outside a frame, and gives those granted


class Driver(ABC, Generic[SettingsT]):
    """Drives one LED chip, or one set of chains. Its `settings` are those of the last frame."""

    device: ClassVar[type[Device[Any]]] = Device  # what users are given for this part
    # The methods that such a device may ask for. Each takes nothing, and gives what JSON can carry.
    operations: ClassVar[tuple[str, ...]] = ()
    allowance: Allowance | None = None

    def __init__(self, name: str, settings: SettingsT, connector: Connector) -> None:
        """Nothing is sent yet."""
        self.name = name
        self.settings = settings
        self._connector = connector

    def operate(self, operation: str) -> Any:
        if operation not in self.operations:
            raise InputError(f"{self.name}: an {self.settings.part} has no {operation!r}")
        return getattr(self, operation)()

    def check(self, surroundings: Surroundings) -> Iterator[Diagnosis]:
        """What `ledloom doctor` can find out about the chip and its LEDs."""
        advice = f"an {self.settings.part} cannot answer; try --walk"
        yield Diagnosis(Health.UNCHECKED, self.name, advice)

    def trials(self) -> Iterator[Trial]:
        """What `ledloom doctor --tune` shows, on a rig that is dark otherwise."""
        return iter(())

    def preload(self, levels: Levels) -> None:
        """Send ahead whatever changes no light, so that `transmit` of this array is short."""
        return

    @abstractmethod
    def transmit(self, levels: Levels) -> None:
        """Bring the chip to `levels` and to `settings`, sending only what it does not have.

        The caller never changes `levels` afterwards. A chip that fails raises `DeviceError`.
        """

    def transmit_blind(self, levels: Levels) -> None:
        """Like a first `transmit`, but nothing is read, as on the way to a standby ROM."""
        self.transmit(levels)

    def passing_ma(self, levels: Levels) -> float:
        """What `transmit` could draw on its way, if that may be more than at its start and end."""
        return 0

    def step_to(self, levels: Levels) -> None:
        """Like `transmit`, but never draw more on the way than at its start or at its end."""
        self.transmit(levels)

    @property
    def is_up_to_date(self) -> bool:
        """False once it is known that the last levels may not have arrived."""
        return True

    def is_absent(self) -> bool:
        """Ask whether the chip is missing or has no power, if the part can tell."""
        return False

    @abstractmethod
    def forget(self) -> None:
        """The chip's state is unknown, so the next `transmit` sets it up afresh."""

    def verify(self) -> None:
        """Mend what a brown-out may have erased, with no blink. Called every few seconds."""
        return

    def raise_deferred(self) -> None:
        """Raise, once, the `DeviceError` of a transfer that failed after `transmit` returned."""
        return

"""How a device is wired: what it needs of the FPGA's pins, and what the user must know."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import ClassVar, NamedTuple

from ...models import Probe
from ...parsing.table import Table, Value

_PIN_NAMES = {"clk": "CLOCK", "enable_n": "ENABLE", "sin": "SERIAL-IN", "en_set": "EN/SET"}


class PinRequest(NamedTuple):
    """A signal that needs a pin of the FPGA."""

    signal: str
    value: Value | None  # what the rig file says of it
    optional: bool = False  # the device would also work without it


class Wiring(ABC):
    part: ClassVar[str]  # the name that `chip` has in a rig file
    pins: ClassVar[dict[str, str]]  # the package's pin for each signal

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

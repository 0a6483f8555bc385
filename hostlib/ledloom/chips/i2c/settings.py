"""The rig keys that the I2C parts share, and all that follows from them."""

import os
import re
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.clock import Clock

from ...errors import InputError
from ...models import Probe
from ...parsing.table import Table, Value
from ...parsing.units import OHM
from ..settings import Figures, LinkSpeeds, PinRequest, Settings

# What an address pin is tied to, in the order of the two address bits that result.
STRAPS = ("GND", "SCL", "SDA", "VCC")
PWM_STEPS = 256

Shutdown = Literal[False, "software", "hardware"]
_SHUTDOWNS: dict[str, Shutdown] = {
    "false": False,
    "true": "software",
    "software": "software",
    "hardware": "hardware",
}
_DATASHEET_HEX = re.compile(r"(?:0x)?([0-9a-f]{2})h|(\d[a-f]|[a-f][0-9a-f])", re.IGNORECASE)
# Beside a byte for each channel: the address, the register, and the update register or the pause.
_FRAME_EXTRA_BYTES = 3
_CLOCKS_PER_BYTE = 9


@dataclass(frozen=True, kw_only=True)
class I2cSettings(Settings):
    fastest_hz: ClassVar[int]
    straps: ClassVar[dict[int, str]]

    address: int
    resistor_ohm: float | None = None
    shutdown: Shutdown = False

    @classmethod
    def read(cls, table: Table, clock: Clock) -> Self:
        address = cls._read_address(table.require("address"))
        bus, resistor = table.get("bus"), table.get("resistor")
        settings = cls(
            address=address,
            bus=_read_bus(bus) if bus else None,
            resistor_ohm=resistor.quantity(OHM, 1, 1e6) if resistor else None,
        )
        if resistor:
            settings._check_resistor(resistor)
        return settings.changed_by(table)

    def changed_by(self, table: Table) -> Self:
        """These settings, with those keys of `table` that do not describe wiring."""
        if not (value := table.get("shutdown")):
            return self
        if isinstance(value.raw, bool):
            return replace(self, shutdown="software" if value.raw else False)
        word = value.raw.strip().lower() if isinstance(value.raw, str) else ""
        if word not in _SHUTDOWNS:
            value.fail('must be false, "software" or "hardware"')
        return replace(self, shutdown=_SHUTDOWNS[word])

    @classmethod
    def valid_addresses(cls) -> str:
        return ", ".join(f"0x{address:02X} ({strap})" for address, strap in cls.straps.items())

    @property
    def max_level(self) -> int:
        return PWM_STEPS - 1

    def neighbours(self, rig: Mapping[str, Settings]) -> dict[int, str]:
        """The names of the devices on this chip's bus, by their addresses."""
        return {
            other.address: name
            for name, other in rig.items()
            if isinstance(other, I2cSettings) and other._real_bus == self._real_bus
        }

    def refuse_clashes(self, table: Table, earlier: Mapping[str, Settings]) -> None:
        if other := self.neighbours(earlier).get(self.address):
            table.require("address").fail(
                f"0x{self.address:02X} is already the address of {other!r}; "
                f"an {self.part} can have {self.valid_addresses()}"
            )

    def claims(self) -> list[str]:
        return [f"the address 0x{self.address:02X} on {self._real_bus}"] if self.bus else []

    def pin_requests(self, table: Table, pins: Table, *, watchdog: bool) -> Iterator[PinRequest]:
        if sdb := pins.get("sdb"):
            if self.bus:
                sdb.fail(f"a chip on {self.bus} cannot have a pin of the FPGA; tie its SDB high")
            yield PinRequest("sdb", sdb, optional=True)
        elif watchdog or self.shutdown == "hardware":
            user = "the watchdog" if watchdog else "hardware shutdown"
            table.fail(
                f"{user} works through the chip's SDB pin, so it needs the FPGA's bus and "
                'pins = { sdb = "auto" }'
            )

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        yield "the I2C pull-ups go to 3.3 V"

    def probe(self, name: str) -> Probe:
        return Probe(name, self.part, address=self.address)

    def figures(self, speeds: LinkSpeeds) -> Figures:
        figures: Figures = {"address": self.address, "bus": self.bus}
        if speeds.i2c_hz and not self.bus:
            clocks = (self.channels + _FRAME_EXTRA_BYTES) * _CLOCKS_PER_BYTE
            period_ns = speeds.clock.cycles_at_least(1e9 / speeds.i2c_hz) * speeds.clock.cycle_ns
            figures["frames_per_second"] = 1e9 / (clocks * period_ns)
        return figures

    def describe(self, figures: Figures) -> Iterator[tuple[str, str]]:
        yield "address", f"0x{self.address:02X} on {self.bus or 'the FPGA'}"

    @property
    def _real_bus(self) -> str | None:
        return self.bus and os.path.realpath(self.bus)

    @abstractmethod
    def channel_currents_ma(self) -> NDArray[np.float64] | None:
        """What each LED draws while it is on; None without the resistor."""

    @abstractmethod
    def _check_resistor(self, resistor: Value) -> None:
        """Refuse a resistor that no other setting could make safe."""

    @classmethod
    def _read_address(cls, value: Value) -> int:
        text = value.raw.strip() if isinstance(value.raw, str) else ""
        if digits := _DATASHEET_HEX.fullmatch(text):
            number = int(digits[1] or digits[2], 16)
        else:
            try:
                number = value.integer(0, 0xFFFF)
            except InputError:
                value.fail(f"this is no I2C address; an {cls.part} has {cls.valid_addresses()}")
        for address in cls.straps:
            # Datasheets give the address byte, with R/W as bit 0. No part has both forms.
            if number in (address, address << 1):
                return address
        value.fail(f"an {cls.part} cannot be at 0x{number:02X}; it has {cls.valid_addresses()}")


def _read_bus(value: Value) -> str:
    if not isinstance(value.raw, str):
        return f"/dev/i2c-{value.integer(0, 0xFFFFF)}"
    if not (path := value.text()).startswith("/"):
        value.fail('must be an adapter such as "/dev/i2c-1"; leave it out for the FPGA\'s bus')
    return path

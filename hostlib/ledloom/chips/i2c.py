"""What the I2C parts share: addresses, currents, and keeping a chip's registers up to date.

A driver remembers what its chip holds and sends the difference. After any failure it remembers
nothing, and writes every register again. It never needs the chip's reset for that, so a chip that
is already lit does not blink.
"""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..config.table import Table, Value
from ..config.units import OHM
from ..errors import DeviceError, InputError
from ..links.i2c import Fault, I2cBus, I2cError, Transfer
from .base import Device, Levels, Settings
from .options import keyword_table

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

# A new transfer costs a START, the address, the register and a STOP: about three bytes' time.
_LONGEST_GAP = 3
_DATASHEET_HEX = re.compile(r"(?:0x)?([0-9a-f]{2})h|(\d[a-f]|[a-f][0-9a-f])", re.IGNORECASE)
_CURES = {
    Fault.ABSENT: "check its supply, its address straps, and that SCL and SDA are not swapped",
    Fault.REFUSED: "check its supply and the pull-ups, or slow the bus",
    Fault.SCL_STUCK: "check the pull-up, and look for a short or an unpowered chip",
    Fault.SDA_STUCK: "check the pull-up, and look for a short or an unpowered chip",
}


@dataclass(frozen=True, kw_only=True)
class I2cSettings(Settings):
    fastest_hz: ClassVar[int]
    pins: ClassVar[dict[str, str]]
    straps: ClassVar[dict[int, str]]

    address: int
    bus: str | None = None
    resistor_ohm: float | None = None
    shutdown: Shutdown = False

    @classmethod
    def read(cls, table: Table) -> Self:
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


SettingsT = TypeVar("SettingsT", bound=I2cSettings)


@dataclass(frozen=True)
class State(Generic[SettingsT]):
    """All that a chip's registers hold."""

    settings: SettingsT
    pwm: bytes


class I2cDevice(Device[SettingsT]):
    def __init__(
        self, name: str, settings: SettingsT, bus: I2cBus, sdb: Callable[[bool], None] | None
    ) -> None:
        super().__init__(name, settings)
        self._bus = bus
        self._sdb = sdb
        self._wanted: State[SettingsT] | None = None
        self._held: State[SettingsT] | None = None
        self._deferred: I2cError | None = None
        self._check_sdb(settings)

    @property
    def current_ma(self) -> NDArray[np.float64] | None:
        """What each channel draws while it is on; None unless the rig gives the `resistor`."""
        return self.settings.channel_currents_ma()

    def configure(self, **keys: object) -> None:
        """Stage settings for the next `show`, by their keys and units in the rig file.

        A `ValueError` changes nothing.
        """
        table = keyword_table(self.name, keys)
        try:
            settings = self.settings.changed_by(table)
            table.finish()
            self._check_sdb(settings)
        except InputError as error:
            raise ValueError(str(error)) from None
        self.settings = settings

    def reset(self) -> None:
        """Reset the chip now. It is dark until the next `show` restores settings and levels."""
        self._wanted = self._held = None
        with self._talking():
            self._drive_sdb(True)
            self._bus.run(self._reset_transfers())

    @abstractmethod
    def probe(self) -> None:
        """Raise `DeviceError` unless the chip answers as it should. No light changes."""

    def transmit(self, levels: Levels) -> None:
        self._wanted = State(self.settings, levels.astype(np.uint8).tobytes())
        if self._wanted != self._held:
            self._bring_to(self._wanted)

    def forget(self) -> None:
        self._held = None

    def verify(self) -> None:
        if self._wanted and not _is_asleep(self._held):
            with self._talking():
                self._set_up(self._wanted)

    def raise_deferred(self) -> None:
        error, self._deferred = self._deferred, None
        if error:
            raise self._explained(error) from error

    @abstractmethod
    def _frame_transfers(self, pwm: bytes, held: bytes) -> list[Transfer]:
        """Show a changed frame. Each write must be harmless even if those before it failed."""

    @abstractmethod
    def _state_transfers(
        self, wanted: State[SettingsT], held: State[SettingsT] | None
    ) -> list[Transfer]:
        """Take the chip from `held`, or from any state if that is None, to `wanted`."""

    @abstractmethod
    def _reset_transfers(self) -> list[Transfer]: ...

    def _identify(self) -> None:
        """Make sure of the part before writing to it, if it can be read."""

    def _bring_to(self, wanted: State[SettingsT]) -> None:
        held = self._held
        with self._talking():
            if held is None or (_is_asleep(held) and not _is_asleep(wanted)):
                self._set_up(wanted)
                return
            # Before sending, so that the failure of an earlier frame, told meanwhile, undoes it.
            self._held = wanted
            if _is_asleep(held):
                return
            if held.settings != wanted.settings:
                self._bus.run(self._state_transfers(wanted, held))
                self._drive_sdb(not _is_asleep(wanted))
                return
            for transfer in self._frame_transfers(wanted.pwm, held.pwm):
                if self._held:
                    self._bus.post(transfer, self._defer)

    def _set_up(self, wanted: State[SettingsT]) -> None:
        self._drive_sdb(True)
        self._identify()
        self._bus.run(self._state_transfers(wanted, None))
        self._drive_sdb(not _is_asleep(wanted))
        self._held = wanted

    def _defer(self, error: I2cError) -> None:
        # Frames that were already on their way fail too, and are no news.
        if self._held:
            self._deferred = error
        self.forget()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Whatever cuts a sequence short, Ctrl-C included, leaves the chip's state unknown."""
        try:
            yield
        except BaseException as error:
            self.forget()
            if isinstance(error, I2cError):
                self._deferred = None
                raise self._explained(error) from error
            raise

    def _write(self, register: int, *data: int) -> Transfer:
        return Transfer(self.settings.address, register, bytes(data))

    def _bursts(self, register: int, data: bytes, held: bytes | None = None) -> list[Transfer]:
        """Writes of the bytes of `data` that differ from `held`, joined wherever that pays."""
        longest = self._bus.longest_data
        spans: list[list[int]] = []
        for index, byte in enumerate(data):
            if held is not None and byte == held[index]:
                continue
            if spans and index - spans[-1][1] <= _LONGEST_GAP and index - spans[-1][0] < longest:
                spans[-1][1] = index + 1
            else:
                spans.append([index, index + 1])
        return [self._write(register + start, *data[start:end]) for start, end in spans]

    def _drive_sdb(self, level: bool) -> None:
        if self._sdb:
            self._sdb(level)

    def _check_sdb(self, settings: SettingsT) -> None:
        if settings.shutdown == "hardware" and not self._sdb:
            raise InputError(
                f"{self.name}: hardware shutdown needs SDB on a pin of the FPGA; "
                'give the device an `sdb` in its `pins`, or use shutdown = "software"'
            )

    def _described(self) -> str:
        bus = f" on {self.settings.bus}" if self.settings.bus else ""
        return f"{self.name} ({self.part} at 0x{self.settings.address:02X}{bus})"

    def _explained(self, error: I2cError) -> DeviceError:
        cure = f"; {_CURES[error.fault]}" if error.fault in _CURES else ""
        return DeviceError(f"{self._described()}: {error}{cure}")


def _is_asleep(state: State[SettingsT] | None) -> bool:
    return state is not None and state.settings.shutdown == "hardware"

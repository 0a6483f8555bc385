"""What the I2C parts share: their rig keys, their device and their driver.

A driver remembers what its chip holds and sends the difference. After any failure it remembers
nothing, and writes every register again. It never needs the chip's reset for that, so a chip that
is already lit does not blink.

SDB falls before anything is sent, and rises only after every register has been written.
"""

import logging
import math
import os
import re
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from smbus2 import SMBus

from ledloom_gateware.clock import Clock

from ..base.errors import DeviceError, InputError
from ..base.levels import Levels
from ..base.table import Table, Value
from ..base.units import MILLIAMPERE, OHM
from ..link.i2c import Fault, I2cError, Transfer
from ..pins.trace import Probe
from .device import Device
from .driver import Connector, Diagnosis, Driver, Health, Surroundings
from .settings import Figures, LinkSpeeds, PinRequest, Settings, as_plain_data, keyword_table

_log = logging.getLogger(__name__)

# What an address pin is tied to, in the order of the two address bits that result.
STRAPS = ("GND", "SCL", "SDA", "VCC")
_PWM_STEPS = 256

Shutdown = Literal[False, "software", "hardware"]
SettingsT = TypeVar("SettingsT", bound="I2cSettings")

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

# A new transfer costs a START, the address, the register and a STOP: about three bytes' time.
_LONGEST_GAP = 3
_CURES = {
    Fault.ABSENT: "check its supply, its address straps, and that SCL and SDA are not swapped",
    Fault.REFUSED: "check its supply and the pull-ups, or slow the bus",
    Fault.SCL_STUCK: "check the pull-up, and look for a short or an unpowered chip",
    Fault.SDA_STUCK: "check the pull-up, and look for a short or an unpowered chip",
}


@dataclass(frozen=True, kw_only=True)
class I2cSettings(Settings):
    fastest_hz: ClassVar[int]
    straps: ClassVar[dict[int, str]]  # how each address is chosen
    max_level = _PWM_STEPS - 1

    address: int
    resistor_ohm: float | None = None
    shutdown: Shutdown = False

    @classmethod
    def read(cls, table: Table, clock: Clock) -> Self:
        address = cls._read_address(table.require("address"))
        bus, resistor = table.get("bus"), table.get("resistor")
        path = _read_bus(bus) if bus else None
        ohm = resistor.quantity(OHM, 1, 1e6) if resistor else None
        if resistor and ohm and (fault := cls._fault_of_resistor(ohm)):
            resistor.fail(fault)
        return cls(address=address, bus=path, resistor_ohm=ohm).changed_by(table)

    def changed_by(self, table: Table) -> Self:
        """These settings, with those keys of `table` that do not describe wiring."""
        if not (value := table.get("shutdown")):
            return self
        if value.word not in _SHUTDOWNS:
            value.fail('must be false, "software" or "hardware"')
        return replace(self, shutdown=_SHUTDOWNS[value.word])

    @classmethod
    def valid_addresses(cls) -> str:
        return ", ".join(f"0x{address:02X} ({strap})" for address, strap in cls.straps.items())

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

    @property
    def duty(self) -> float:
        """The share of the time for which an LED's row is switched on."""
        return 1.0

    def average_current_ma(self, levels: Levels) -> float | None:
        currents = self.channel_currents_ma()
        return None if currents is None else float(currents @ levels) / _PWM_STEPS * self.duty

    def _read_current(self, current: Value) -> tuple[float, float]:
        """The mA that are wanted, and the Ω of the resistor that must give them."""
        if self.resistor_ohm is None:
            current.fail("a current in mA needs the device's `resistor`")
        return current.quantity(MILLIAMPERE, 0, 1e6), self.resistor_ohm

    def _warn_of_darkness(self, current: Value, wanted_ma: float, least_ma: float) -> None:
        _log.warning(
            "%s: a `current` of %g mA leaves the LEDs dark, since the least that %g Ω gives is "
            "%.2f mA; ask for more",
            *(current.source.path, wanted_ma, self.resistor_ohm, least_ma),
        )

    @classmethod
    @abstractmethod
    def _fault_of_resistor(cls, ohm: float) -> str | None:
        """Why no other setting could make this resistor safe, if none could."""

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


class I2cDevice(Device[SettingsT]):
    """A chip with PWM registers, on the FPGA's I2C bus or on one of Linux's.

    Members:
        current_ma: what each channel draws while it is on, or None without the `resistor`.
        configure: stages new settings.
        reset: resets the chip.
        probe: checks that the chip answers.

    Raises:
        ValueError: from `configure`, for a key or a value that the part does not take.
        DeviceError: from `reset` and `probe`, if a transfer fails.
    """

    @property
    def current_ma(self) -> NDArray[np.float64] | None:
        return self.settings.channel_currents_ma()

    def configure(self, **keys: object) -> None:
        """Stage settings for the next `show`, by their keys and units in the rig file.

        A `ValueError` changes nothing.
        """
        plain = as_plain_data(keys)
        table = keyword_table(self.name, plain)
        try:
            settings = self.settings.changed_by(table)
            table.finish()
        except InputError as error:
            raise ValueError(str(error)) from None
        if settings.shutdown == "hardware" and "sdb" not in self._place.signals:
            raise ValueError(
                f"{self.name}: hardware shutdown needs SDB on a pin of the FPGA; "
                'give the device an `sdb` in its `pins`, or use shutdown = "software"'
            )
        self.settings = settings
        if self.edits:
            self.edits.keys.append(plain)

    def reset(self) -> None:
        """Reset the chip now. It is dark until the next `show` restores settings and levels."""
        self._place.operate("reset")

    def probe(self) -> None:
        """Raise `DeviceError` unless the chip answers as it should. No light changes."""
        self._place.operate("probe")


@dataclass(frozen=True)
class State(Generic[SettingsT]):
    """All that a chip's registers hold."""

    settings: SettingsT
    pwm: bytes

    @property
    def levels(self) -> Levels:
        return np.frombuffer(self.pwm, np.uint8).astype(np.uint16)


class I2cDriver(Driver[SettingsT]):
    """Drives a chip with PWM registers, on the FPGA's I2C bus or on one of Linux's."""

    device: ClassVar[type[I2cDevice[Any]]] = I2cDevice
    operations: ClassVar[tuple[str, ...]] = ("reset", "probe")

    def __init__(self, name: str, settings: SettingsT, connector: Connector) -> None:
        super().__init__(name, settings, connector)
        self._bus = connector.i2c_bus(settings.bus)
        self._sdb = connector.sdb_setter(name)
        self._wanted: State[SettingsT] | None = None
        self._held: State[SettingsT] | None = None
        # Under a limit: each channel's highest level in the frames that were not waited for.
        self._ceiling: Levels = np.zeros(settings.channels, np.uint16)
        self._sdb_is_high = False  # for certain
        self._deferred: I2cError | None = None

    def reset(self) -> None:
        self._wanted = self._held = None
        with self._talking():
            self._bus.run(self._reset_transfers())

    @abstractmethod
    def probe(self) -> None:
        """Raise `DeviceError` unless the chip answers as it should."""

    def check(self, surroundings: Surroundings) -> Iterator[Diagnosis]:
        try:
            self.probe()
            answer = f"the {self.settings.part} answers at 0x{self.settings.address:02X}"
            yield Diagnosis(Health.OK, self.name, answer)
            yield from self._check_leds(surroundings)
        except DeviceError as error:
            hints = self._look_elsewhere(surroundings) if _fault_of(error) is Fault.ABSENT else ()
            yield Diagnosis(Health.FAILED, self.name, "\n".join([str(error), *hints]))

    def transmit(self, levels: Levels) -> None:
        self._wanted = wanted = self._state(levels)
        held = self._held
        with self._talking():
            if not held or held.settings != wanted.settings or _is_asleep(held):
                self._write_state(wanted)
                self._wake(wanted)
                return
            # Before sending, so that the failure of an earlier frame, told meanwhile, undoes it.
            self._held = wanted
            if self.allowance:
                self._ceiling = np.maximum(self._ceiling, levels)
            if wanted.pwm != held.pwm:
                for transfer in self._frame_transfers(wanted.pwm, held.pwm):
                    if self._held:
                        self._bus.post(transfer, self._defer)

    def transmit_blind(self, levels: Levels) -> None:
        if not _is_asleep(wanted := self._state(levels)):
            self._bus.run(self._state_transfers(wanted, None))
            self._wake(wanted)
        self._held = wanted

    def passing_ma(self, levels: Levels) -> float:
        if not (self.is_up_to_date and self._held and self._held.settings == self.settings):
            return math.inf
        # If a frame is cut short, those behind it leave a mixture of them all.
        return self.settings.average_current_ma(np.maximum(self._ceiling, levels)) or 0

    def step_to(self, levels: Levels) -> None:
        self._wanted = self._state(levels)
        self._step_to(self._wanted)

    @property
    def is_up_to_date(self) -> bool:
        return self._held is not None and self._held == self._wanted

    def is_absent(self) -> bool:
        try:
            self.probe()
        except DeviceError as error:
            return _fault_of(error) in (Fault.ABSENT, Fault.ADAPTER)
        return False

    def forget(self) -> None:
        self._held = None
        self._sdb_is_high = False

    def verify(self) -> None:
        if not self._wanted or _is_asleep(self._held):
            return
        if self.allowance and not self.is_up_to_date:
            self._step_to(self._wanted)
            return
        with self._talking():
            self._write_state(self._wanted, afresh=True)
            self._wake(self._wanted)

    def raise_deferred(self) -> None:
        error, self._deferred = self._deferred, None
        if error:
            raise self._explained(error) from error

    @abstractmethod
    def _frame_transfers(self, pwm: bytes, held: bytes | None) -> list[Transfer]:
        """Show a changed frame. Each write must be harmless even if those before it failed."""

    @abstractmethod
    def _state_transfers(
        self, wanted: State[SettingsT], held: State[SettingsT] | None
    ) -> list[Transfer]:
        """Take the chip from `held`, or from any state if that is None, to `wanted`.

        Whatever switches all LEDs off comes first, and whatever switches them on comes last.
        """

    @abstractmethod
    def _reset_transfers(self) -> list[Transfer]: ...

    def _identify(self) -> None:
        """Make sure of the part before writing to it, if it can be read."""

    def _check_leds(self, surroundings: Surroundings) -> Iterator[Diagnosis]:
        """Test the LEDs, if the part can."""
        return iter(())

    def _look_elsewhere(self, surroundings: Surroundings) -> Iterator[str]:
        taken = self.settings.neighbours(surroundings.rig)
        for address, straps in self.settings.straps.items():
            if address not in taken and self._answers_at(address):
                yield (
                    f"something answers at 0x{address:02X} ({straps}); "
                    f"if that is this chip, set address = 0x{address:02X}"
                )

    def _answers_at(self, address: int) -> bool:
        try:
            if self.settings.bus:
                # Only the address: on a port expander, a probe's byte would move the pins.
                with SMBus(self.settings.bus) as adapter:
                    adapter.write_quick(address)
            else:
                moved = replace(self.settings, address=address, shutdown=False)
                type(self)(self.name, moved, self._connector).probe()
        except (DeviceError, OSError):
            return False
        return True

    def _floor(self, wanted: State[SettingsT]) -> State[SettingsT] | None:
        """A state on the way to `wanted`, which draws no more than it or the present one.

        No byte before it raises the current, and no byte after it passes that of `wanted`. A part
        that changes all at once has none.
        """
        return None

    def _state(self, levels: Levels) -> State[SettingsT]:
        return State(self.settings, levels.astype(np.uint8).tobytes())

    def _step_to(self, wanted: State[SettingsT]) -> None:
        with self._talking():
            if floor := wanted if wanted.settings.shutdown else self._floor(wanted):
                self._write_state(floor)
            self._write_state(wanted)
            self._wake(wanted)

    def _write_state(self, wanted: State[SettingsT], *, afresh: bool = False) -> None:
        """Write the registers and wait, stopping at the first failure. SDB does not rise."""
        if _is_asleep(wanted) and _is_asleep(self._held):
            self._held = wanted
            return
        if _is_asleep(wanted):
            self._drive_sdb(False)
        held = self._confirmed() if self.allowance else self._held
        self._ceiling = wanted.levels
        if afresh or held is None or _is_asleep(held):
            self._identify()
            self._bus.run(self._state_transfers(wanted, None))
            self._held = wanted
        elif held != wanted:
            self._held = wanted  # before sending, as in `transmit`
            self._bus.run(self._state_transfers(wanted, held))

    def _wake(self, wanted: State[SettingsT]) -> None:
        if self._sdb and not self._sdb_is_high and not _is_asleep(wanted):
            self._drive_sdb(True)
            # Neither datasheet promises that levels can be written while SDB is low.
            self._bus.run(self._frame_transfers(wanted.pwm, None))

    def _confirmed(self) -> State[SettingsT] | None:
        """What the chip holds once the frames on their way have arrived or failed."""
        self._bus.run([])
        return self._held

    def _defer(self, error: I2cError) -> None:
        # Frames that were already on their way fail too, and are no news.
        if self._held:
            self._deferred = error
        self._held = None

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Whatever cuts a sequence short, Ctrl-C included, leaves the chip's state unknown."""
        try:
            yield
        except BaseException as error:
            if isinstance(error, I2cError):
                self._held = self._deferred = None
                raise self._explained(error) from error
            self.forget()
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
            self._sdb_is_high = level

    def _described(self) -> str:
        bus = f" on {self.settings.bus}" if self.settings.bus else ""
        return f"{self.name} ({self.settings.part} at 0x{self.settings.address:02X}{bus})"

    def _explained(self, error: I2cError) -> DeviceError:
        cure = f"; {_CURES[error.fault]}" if error.fault in _CURES else ""
        return DeviceError(f"{self._described()}: {error}{cure}")


def _is_asleep(state: State[SettingsT] | None) -> bool:
    return state is not None and state.settings.shutdown == "hardware"


def _fault_of(error: DeviceError) -> Fault | None:
    return error.__cause__.fault if isinstance(error.__cause__, I2cError) else None

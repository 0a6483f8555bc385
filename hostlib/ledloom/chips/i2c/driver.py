"""Keeping an I2C chip's registers up to date.

A driver remembers what its chip holds and sends the difference. After any failure it remembers
nothing, and writes every register again. It never needs the chip's reset for that, so a chip that
is already lit does not blink.

SDB falls before anything is sent, and rises only after every register has been written.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Self

import numpy as np
from smbus2 import SMBus

from ...errors import DeviceError
from ...levels import Levels
from ...links.i2c import Fault, I2cBus, I2cError, Transfer
from ..diagnosis import Diagnosis, Health, Surroundings
from ..driver import Connector, Driver
from .device import I2cDevice, SettingsT

# A new transfer costs a START, the address, the register and a STOP: about three bytes' time.
_LONGEST_GAP = 3
_CURES = {
    Fault.ABSENT: "check its supply, its address straps, and that SCL and SDA are not swapped",
    Fault.REFUSED: "check its supply and the pull-ups, or slow the bus",
    Fault.SCL_STUCK: "check the pull-up, and look for a short or an unpowered chip",
    Fault.SDA_STUCK: "check the pull-up, and look for a short or an unpowered chip",
}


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

    def __init__(
        self, name: str, settings: SettingsT, bus: I2cBus, sdb: Callable[[bool], None] | None
    ) -> None:
        super().__init__(name, settings)
        self._bus = bus
        self._sdb = sdb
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
        """As `I2cDevice.probe`."""

    @classmethod
    def connect(cls, name: str, settings: SettingsT, connector: Connector) -> Self:
        return cls(name, settings, connector.i2c_bus(settings.bus), connector.sdb_setter(name))

    def check(self, surroundings: Surroundings) -> Iterator[Diagnosis]:
        try:
            self.probe()
            answer = f"the {self.settings.part} answers at 0x{self.settings.address:02X}"
            yield Diagnosis(Health.OK, self.name, answer)
            yield from self._check_leds(surroundings)
        except DeviceError as error:
            cause = error.__cause__
            absent = isinstance(cause, I2cError) and cause.fault is Fault.ABSENT
            hints = self._look_elsewhere(surroundings) if absent else ()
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
            cause = error.__cause__
            return isinstance(cause, I2cError) and cause.fault in (Fault.ABSENT, Fault.ADAPTER)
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
                type(self)(self.name, moved, self._bus, None).probe()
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

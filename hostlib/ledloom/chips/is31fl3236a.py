"""IS31FL3236A: 36 PWM channels behind write-only I2C. Datasheet revision A."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ..base.levels import Levels
from ..base.table import Table, Value
from ..base.units import HERTZ
from ..link.i2c import Transfer
from ..picture.curves import Light
from .i2c import STRAPS, I2cDriver, I2cSettings, State
from .settings import Starter, one_of, per_channel

CHANNELS = 36
DIVIDERS = (1, 2, 3, 4)  # by SL
_OFF = 0  # in place of a divider, where even the last gives more than the `current`
PWM_FREQUENCIES_HZ = (3_000, 22_000)  # by OFS
CURRENT_GAIN_MV = 58.5 * 1300
LEAST_RESISTOR_OHM = 2000
# The datasheet's table has 23 mA at 3.3 kΩ, for the 23.05 mA of its formula. Users ask for 23.
_TABLE_GAIN_MV = 23 * 3300
# A `current` this little outside the part's range is not refused.
_RANGE_MARGIN = 1.02


class Register(IntEnum):
    SHUTDOWN = 0x00  # SSD: 1 runs
    PWM = 0x01
    UPDATE = 0x25  # writing 0 applies PWM and LED_CONTROL
    LED_CONTROL = 0x26  # SL in bits 2:1, OUT in bit 0
    GLOBAL_CONTROL = 0x4A  # G_EN: 0 runs
    FREQUENCY = 0x4B
    RESET = 0x4F  # writing 0 resets


@dataclass(frozen=True, kw_only=True)
class Is31fl3236aSettings(I2cSettings):
    part = "IS31FL3236A"
    channels = CHANNELS
    fastest_hz = 400_000
    pins: ClassVar[dict[str, str]] = {"scl": "42", "sda": "41", "sdb": "36"}
    straps: ClassVar[dict[int, str]] = {0x3C + n: f"AD to {net}" for n, net in enumerate(STRAPS)}
    has_frequency_register: ClassVar[bool] = True
    starter = Starter(
        "ring",
        """\
address = 0x3C  # 0x3C to 0x3F, as the AD pin is strapped
layout = { width = 12, height = 1, colors = "RGB" }  # 36 channels
# bus = "/dev/i2c-1"  # on Linux's own I2C bus, with no FPGA
# resistor = "3.3k"  # the one that sets the current; `ledloom plan` then states it
# pwm_frequency = "22 kHz"  # above hearing
""",
    )

    pwm_frequency_hz: int = PWM_FREQUENCIES_HZ[0]
    divider: tuple[int, ...] = (1,) * CHANNELS
    enable: tuple[bool, ...] = (True,) * CHANNELS
    global_enable: bool = True

    def changed_by(self, table: Table) -> Self:
        new = super().changed_by(table)
        if value := table.get("pwm_frequency"):
            new = replace(new, pwm_frequency_hz=one_of(value, HERTZ, PWM_FREQUENCIES_HZ))
            if new.pwm_frequency_hz != PWM_FREQUENCIES_HZ[0] and not self.has_frequency_register:
                value.fail(f"an {self.part} always runs at 3 kHz; only the IS31FL3236A can change")
        if value := table.get("divider"):
            new = replace(new, divider=per_channel(value, new.divider, _read_divider))
        if value := table.get("current"):
            if table.get("divider"):
                value.fail("give either `current` or `divider`, since one sets the other")
            new = replace(new, divider=per_channel(value, new.divider, self._divider_for))
        if value := table.get("enable"):
            new = replace(new, enable=per_channel(value, new.enable, Value.boolean))
        if value := table.get("global_enable"):
            new = replace(new, global_enable=value.boolean())
        return new

    def output_name(self, channel: int) -> str:
        return f"OUT{channel + 1}"

    def light(self, levels: Levels) -> Light:
        return super().light(levels) * self._current_shares()

    def channel_currents_ma(self) -> NDArray[np.float64] | None:
        if self.resistor_ohm is None:
            return None
        return self._current_shares() * (CURRENT_GAIN_MV / self.resistor_ohm)

    def _current_shares(self) -> NDArray[np.float64]:
        lit = np.array(self.enable, np.float64) * (self.global_enable and not self.shutdown)
        return lit * np.array([0 if n == _OFF else 1 / n for n in self.divider], np.float64)

    def peak_current_ma(self) -> float | None:
        currents = self.channel_currents_ma()
        return None if currents is None else float(currents.sum())

    def greatest_current_ma(self) -> float | None:
        plain = type(self)(address=self.address, resistor_ohm=self.resistor_ohm)
        return plain.average_current_ma(np.full(CHANNELS, self.max_level, np.uint16))

    @classmethod
    def _fault_of_resistor(cls, ohm: float) -> str | None:
        if ohm >= LEAST_RESISTOR_OHM:
            return None
        return (
            f"{ohm:g} Ω sets {CURRENT_GAIN_MV / ohm:.1f} mA, above the {cls.part}'s rated 38 mA; "
            f"use {LEAST_RESISTOR_OHM} Ω or more"
        )

    def _divider_for(self, current: Value) -> int:
        """The divider that gives the most current without exceeding `current`."""
        wanted_ma, ohm = self._read_current(current)
        full_ma = CURRENT_GAIN_MV / ohm
        least_ma = full_ma / DIVIDERS[-1]
        if not least_ma / _RANGE_MARGIN <= wanted_ma <= full_ma * _RANGE_MARGIN:
            offered = ", ".join(f"{full_ma / n:.1f}" for n in DIVIDERS)
            current.fail(f"{ohm:g} Ω gives {offered} mA, not {wanted_ma:g} mA")
        for divider in DIVIDERS:
            if _TABLE_GAIN_MV / ohm / divider <= wanted_ma:
                return divider
        self._warn_of_darkness(current, wanted_ma, least_ma)
        return _OFF


_State = State[Is31fl3236aSettings]


def _read_divider(value: Value) -> int:
    return value.integer(DIVIDERS[0], DIVIDERS[-1])


def _led_control(settings: Is31fl3236aSettings) -> bytes:
    channels = zip(settings.divider, settings.enable, strict=True)
    return bytes(0 if n == _OFF else DIVIDERS.index(n) << 1 | enable for n, enable in channels)


def _global_control_and_frequency(settings: Is31fl3236aSettings) -> bytes:
    frequency = [PWM_FREQUENCIES_HZ.index(settings.pwm_frequency_hz)]
    return bytes([not settings.global_enable, *frequency * settings.has_frequency_register])


class Is31fl3236a(I2cDriver[Is31fl3236aSettings]):
    """36 PWM channels. The chip cannot be read."""

    def probe(self) -> None:
        # The chip ignores reads. Pointing at a register without writing it changes nothing.
        with self._talking():
            self._bus.run([self._write(Register.PWM)])

    def _frame_transfers(self, pwm: bytes, held: bytes | None) -> list[Transfer]:
        # UPDATE follows the last PWM register. It is always due, so it counts as changed.
        return self._bursts(Register.PWM, pwm + b"\x00", held and held + b"\xff")

    def _state_transfers(self, wanted: _State, held: _State | None) -> list[Transfer]:
        new, old = wanted.settings, held.settings if held else None
        controls = _led_control(old) if old else None
        transfers = self._bursts(Register.LED_CONTROL, _led_control(new), controls)
        if transfers or not held or held.pwm != wanted.pwm:
            transfers += self._frame_transfers(wanted.pwm, held.pwm if held else None)
        common = self._bursts(
            Register.GLOBAL_CONTROL,
            _global_control_and_frequency(new),
            _global_control_and_frequency(old) if old else None,
        )
        # These act at once. Waking must not show the previous picture, nor going dark the next.
        transfers = transfers + common if new.global_enable else common + transfers
        if not old or old.shutdown != new.shutdown:
            position = 0 if new.shutdown else len(transfers)
            transfers.insert(position, self._write(Register.SHUTDOWN, not new.shutdown))
        return transfers

    def _reset_transfers(self) -> list[Transfer]:
        return [self._write(Register.RESET, 0)]


SETTINGS = Is31fl3236aSettings
DRIVER = Is31fl3236a

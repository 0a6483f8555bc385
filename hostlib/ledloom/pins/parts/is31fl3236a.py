"""IS31FL3236A, from its datasheet of November 2016."""

import numpy as np

from ..i2c_chip import RegisterChip
from ..i2c_timing import I2cMode, I2cPart
from ..trace import Floats

SHUTDOWN = 0x00
PWM = range(0x01, 0x25)
UPDATE = 0x25
CONTROL = range(0x26, 0x4A)
GLOBAL_CONTROL = 0x4A
FREQUENCY = 0x4B
RESET = 0x4F

_DEFINED_BITS = (
    dict.fromkeys((SHUTDOWN, GLOBAL_CONTROL, FREQUENCY), 0b1)
    | dict.fromkeys(PWM, 0xFF)
    | dict.fromkeys(CONTROL, 0b111)
)


class IS31FL3236A(RegisterChip):
    """`registers` is what was written, by address. `updated` is its copy at the last update."""

    ADDRESSES = range(0x3C, 0x40)
    CHANNELS = 36
    READABLE = False

    @property
    def pwm_hz(self) -> int:
        return 22_000 if self.registers[FREQUENCY] else 3000

    def _reset(self) -> None:
        self.registers = bytearray(RESET + 1)
        self.updated = bytes(self.registers)

    def _store(self, register: int, value: int) -> None:
        if register in _DEFINED_BITS:
            self.registers[register] = self._masked(register, value, _DEFINED_BITS[register])
        elif register not in (UPDATE, RESET):
            self._misuse(f"write to {register:02X}h, which is no register")
        elif value:
            self._misuse(f"{register:02X}h takes only 00h, not {value:02X}h")
        elif register == UPDATE:
            self.updated = bytes(self.registers)
        else:
            self._reset()

    def _drive(self) -> Floats:
        updated = np.frombuffer(self.updated, np.uint8)
        pwm, control = updated[PWM], updated[CONTROL]
        running = self.registers[SHUTDOWN] == 1 and self.registers[GLOBAL_CONTROL] == 0
        return np.asarray(running * (control & 1) * (pwm / 255) / (1 + (control >> 1)))


PART = I2cPart(
    "IS31FL3236A",
    modes=(
        I2cMode(
            clock_hz=400_000,
            low_ns=1300,
            high_ns=700,
            free_ns=1300,
            start_hold_ns=600,
            start_setup_ns=600,
            stop_setup_ns=600,
            data_setup_ns=100,
            longest_data_hold_ns=900,
        ),
    ),
    chip=IS31FL3236A,
)

"""IS31FL3746A, from its datasheet of April 2021."""

from typing import NamedTuple

import numpy as np

from ..i2c_chip import RegisterChip
from ..i2c_timing import I2cMode, I2cPart
from ..trace import Floats

ID, PAGE, LOCK = 0xFC, 0xFD, 0xFE
LEDS = range(0x01, 0x49)  # PWM on page 0, scaling on page 1
CONFIGURATION = 0x50
GLOBAL_CURRENT = 0x51
PULL_RESISTORS = 0x52
FAULTS = range(0x53, 0x5F)
TEMPERATURE = 0x5F
SPREAD_SPECTRUM = 0x60
RESET = 0x8F
FREQUENCY_ENABLE = 0xE0
FREQUENCY = 0xE2

UNLOCK_KEY, RESET_KEY = 0xC5, 0xAE
COLUMNS = 18

_READ_WRITE_BITS = {
    CONFIGURATION: 0b1111_0111,
    GLOBAL_CURRENT: 0xFF,
    PULL_RESISTORS: 0b1111_0111,
    TEMPERATURE: 0b0000_1111,
    SPREAD_SPECTRUM: 0b0001_1111,
}
_ROWS_BY_SWS = {1: 3, 2: 2, 3: 1}  # assumed: without scanning, the registers of SW1 apply
_PWM_HZ = (29_000, 14_500, 7250, 3630, 1810, 906, 453, 29_000)
_ROW_NS_AT_29_KHZ = 33_000 + 830 + 300
_ROLL_OFF_C = (140, 120, 100, 90)
_ROLL_OFF_SHARE = (1.0, 0.75, 0.55, 0.30)


class _Detection(NamedTuple):
    done_ns: float
    shorts: bool


class IS31FL3746A(RegisterChip):
    """`registers[page][address]` is what it holds, and `temperature_c` is that of its die."""

    ADDRESSES = range(0x60, 0x70)
    CHANNELS = 72
    READABLE = True
    SDB_RESETS_BUS = True

    temperature_c = 25.0

    @property
    def rows(self) -> int:
        return _ROWS_BY_SWS.get(self.registers[1][CONFIGURATION] >> 4, 4)

    @property
    def pwm_hz(self) -> int:
        return _PWM_HZ[self.registers[1][FREQUENCY] >> 5]

    def _reset(self) -> None:
        self.registers = (bytearray(0x100), bytearray(0x100))
        self.registers[1][PULL_RESISTORS] = 0x33
        self.page = self._lock = 0
        self._page_known = True
        self._detection: _Detection | None = None

    def _store(self, register: int, value: int) -> None:
        self._finish_detection()
        if register == LOCK:
            self._lock = value
        elif register == PAGE:
            self._select_page(value)
        elif register in LEDS:
            self._page()[register] = value
        elif self.page == 1:
            self._store_function(register, value)
        else:
            self._misuse(f"write to {register:02X}h on page 0, which is no register")

    def _select_page(self, page: int) -> None:
        if self._lock != UNLOCK_KEY:
            self._misuse("write to FDh while it is locked")
        elif page > 1:
            self._misuse(f"page {page} is reserved")
        else:
            self.page, self._page_known = page, True
        self._lock = 0

    def _page(self) -> bytearray:
        if not self._page_known:
            self._misuse("no page was selected after a reset")
            self._page_known = True
        return self.registers[self.page]

    def _store_function(self, register: int, value: int) -> None:
        functions = self.registers[1]
        if register in _READ_WRITE_BITS:
            detecting = self._detection_mode()
            functions[register] = self._masked(register, value, _READ_WRITE_BITS[register])
            self._steer_detection(detecting)
        elif register == FREQUENCY_ENABLE:
            functions[register] = self._masked(register, value, 0b1)
        elif register == FREQUENCY and functions[FREQUENCY_ENABLE]:
            functions[register] = value & 0b1110_0000
        elif register == FREQUENCY:
            self._misuse("write to E2h without PFEN")
        elif register == RESET and value == RESET_KEY:
            self._reset()
            self._page_known = False
        elif register == RESET:
            self._misuse(f"8Fh takes only AEh, not {value:02X}h")
        else:
            self._misuse(f"write to {register:02X}h on page 1, which is no writable register")

    def _load(self, register: int) -> int:
        self._finish_detection()
        if register == ID:
            return 0xA0 | (self.address & 0x0F) << 1
        if register == LOCK:
            return self._lock
        if self.page == 1 and register in FAULTS and self._detection:
            self._misuse("open/short registers read before two scans had passed")
        is_function = register in _READ_WRITE_BITS or register in FAULTS
        if register in LEDS or (self.page == 1 and is_function):
            return self._page()[register]
        return super()._load(register)

    def _detection_mode(self) -> int:
        return self.registers[1][CONFIGURATION] >> 1 & 0b11

    def _steer_detection(self, mode_before: int) -> None:
        functions, mode = self.registers[1], self._detection_mode()
        ready = (
            0x0F <= functions[GLOBAL_CURRENT] <= 0x40
            and functions[PULL_RESISTORS] == 0
            and functions[CONFIGURATION] & 1  # assumed: a chip that is shut down does not scan
            and self.sdb
        )
        if self._detection and not (ready and mode == mode_before):
            self._misuse("open/short detection disturbed before two scans had passed")
            self._detection = None
        elif mode and mode_before and mode != mode_before:
            self._misuse("OSDE changed without passing through 00")
        elif mode and not mode_before and not ready:
            self._misuse("open/short detection needs a running chip, GCC 0Fh to 40h and 52h = 00h")
        elif mode and not mode_before:
            scan_ns = self.rows * _ROW_NS_AT_29_KHZ * _PWM_HZ[0] / self.pwm_hz
            self._detection = _Detection(self.now_ns + 2 * scan_ns, shorts=mode == 0b10)

    def _finish_detection(self) -> None:
        if self._detection is None or self.now_ns < self._detection.done_ns:
            return
        functions = self.registers[1]
        faulty = self.shorted_leds if self._detection.shorts else self.open_leds
        for channel in range(self.rows * COLUMNS):
            # An LED with no scaling keeps its old bit. The order of the bits is assumed.
            if functions[LEDS[channel]]:
                register, bit = FAULTS[channel // 6], channel % 6
                functions[register] = functions[register] & ~(1 << bit) | (channel in faulty) << bit
        self._detection = None

    def _drive(self) -> Floats:
        pwm, scaling = (np.frombuffer(page, np.uint8)[LEDS] / 255 for page in self.registers)
        functions = self.registers[1]
        share = (functions[CONFIGURATION] & 1) * functions[GLOBAL_CURRENT] / 255
        if self.temperature_c >= _ROLL_OFF_C[functions[TEMPERATURE] >> 2]:
            share *= _ROLL_OFF_SHARE[functions[TEMPERATURE] & 0b11]
        return np.where(np.arange(self.CHANNELS) < self.rows * COLUMNS, pwm * scaling * share, 0.0)


PART = I2cPart(
    "IS31FL3746A",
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
        ),
        I2cMode(
            clock_hz=1_000_000,
            low_ns=500,
            high_ns=260,
            free_ns=500,
            start_hold_ns=260,
            start_setup_ns=260,
            stop_setup_ns=260,
            data_setup_ns=50,
        ),
    ),
    chip=IS31FL3746A,
)

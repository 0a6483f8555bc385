"""IS31FL3746A: an 18 × 4 matrix behind paged I2C registers. Datasheet revision C.

Frames are sent blind, so page 0 must be selected whenever the chip's state counts as known. Every
sequence that leaves that page stops at its first failure, and otherwise ends by going back.
"""

import itertools
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..base.errors import DeviceError
from ..base.levels import Levels
from ..base.table import Table, Value
from ..base.units import CELSIUS, HERTZ, MICROSECOND, OHM, PERCENT
from ..link.i2c import Transfer
from ..picture.curves import Light
from ..picture.layout import Layout, read_layout
from .driver import Diagnosis, FaultyLed, Health, Surroundings
from .i2c import STRAPS, I2cDevice, I2cDriver, I2cSettings, State
from .settings import Starter, one_of, per_channel

_log = logging.getLogger(__name__)

ROWS = 4  # SW1 to SW4
COLUMNS = 18  # CS1 to CS18
CHANNELS = ROWS * COLUMNS
CURRENT_GAIN_MV = 343_000
RATED_MA = 34.5
# With less, even the least global current that detects faulty LEDs is near the rating.
LEAST_RESISTOR_OHM = 600
SCAN_US = 33
BLANKING_US = 0.83 + 0.3

UNLOCK_KEY = 0xC5
RESET_KEY = 0xAE
FAULT_BITS = 6  # in each OPEN_SHORT register
DETECTION_CURRENT = 0x0F  # the least that the datasheet allows


class Pull(NamedTuple):
    """A de-ghost resistor, connected always or only while its line is off. 0 Ω means none."""

    ohm: int
    always: bool = False


# Each of these is in the order of its register field's codes.
SCAN_ROWS = (4, 3, 2, 1)  # SWS
PULLS = (  # SWPDR, CSPUR
    *(Pull(ohm) for ohm in (0, 500, 1000, 2000)),
    *(Pull(ohm, always=True) for ohm in (1000, 2000, 4000, 8000)),
)
THERMAL_STARTS_CELSIUS = (140, 120, 100, 90)  # TS
THERMAL_CURRENTS_PERCENT = (100, 75, 55, 30)  # TROF
SPREAD_RANGES_PERCENT = (5, 15, 24, 34)  # RNG
SPREAD_CYCLES_US = (1980, 1200, 820, 660)  # CLT
PWM_FREQUENCIES_HZ = (29_000, 14_500, 7_250, 3_630, 1_810, 906, 453)  # PF

# Two scans at the slowest PWM frequency, spread to its slowest. The frequency cannot be read back.
DETECTION_S = 2 * ROWS / min(PWM_FREQUENCIES_HZ) / (1 - max(SPREAD_RANGES_PERCENT) / 100)


class Page(IntEnum):
    PWM = 0
    FUNCTION = 1


class Register(IntEnum):
    # On both pages.
    ID = 0xFC
    PAGE = 0xFD  # takes one write after each UNLOCK
    UNLOCK = 0xFE
    LEDS = 0x01  # a byte for each channel: PWM on one page, scaling on the other
    # On Page.FUNCTION.
    CONFIGURATION = 0x50  # SWS in bits 7:4, OSDE in 2:1, SSD in 0 (1 runs)
    GLOBAL_CURRENT = 0x51
    PULLS = 0x52  # PHC in bit 7, SWPDR in 6:4, CSPUR in 2:0
    OPEN_SHORT = 0x53
    TEMPERATURE = 0x5F  # TS in bits 3:2, TROF in 1:0
    SPREAD_SPECTRUM = 0x60  # SSP in bit 4, RNG in 3:2, CLT in 1:0
    RESET = 0x8F
    FREQUENCY_ENABLE = 0xE0
    FREQUENCY = 0xE2  # PF in bits 7:5


class Detect(IntEnum):
    """OSDE. A detection runs once, when this leaves NOTHING."""

    NOTHING = 0
    OPEN = 1
    SHORTED = 2


@dataclass(frozen=True, kw_only=True)
class Is31fl3746aSettings(I2cSettings):
    part = "IS31FL3746A"
    channels = CHANNELS
    fastest_hz = 1_000_000
    pins: ClassVar[dict[str, str]] = {"scl": "21", "sda": "23", "sdb": "20"}
    straps: ClassVar[dict[int, str]] = {
        0x60 + n: f"ADDR2 to {high}, ADDR1 to {low}"
        for n, (high, low) in enumerate(itertools.product(STRAPS, STRAPS))
    }
    starter = Starter(
        "keys",
        """\
address = 0x60  # 0x60 to 0x6F, as ADDR1 and ADDR2 are strapped
layout = { width = 6, height = 4, colors = "RGB" }  # 72 channels
# bus = "/dev/i2c-1"  # on Linux's own I2C bus, with no FPGA
# resistor = "10k"  # the one that sets the current; `ledloom plan` then states it
# current = "20 mA"  # each LED's peak; needs the resistor
""",
    )

    global_current: int = 64  # a quarter: safe for most LEDs while the resistor is unknown
    scaling: tuple[int, ...] = (255,) * CHANNELS
    scan_rows: int = ROWS
    sw_pull_down: Pull = PULLS[3]
    cs_pull_up: Pull = PULLS[3]
    phase_delay: bool = False
    spread_spectrum_percent: int = 0
    spread_cycle_us: int = SPREAD_CYCLES_US[0]
    thermal_start_celsius: int = THERMAL_STARTS_CELSIUS[0]
    thermal_current_percent: int = THERMAL_CURRENTS_PERCENT[0]
    pwm_frequency_hz: int = PWM_FREQUENCIES_HZ[0]

    def changed_by(self, table: Table) -> Self:
        new = replace(super().changed_by(table), global_current=self._read_global_current(table))
        if value := table.get("scaling"):
            new = replace(new, scaling=per_channel(value, new.scaling, _read_fraction))
        if value := table.get("scan_rows"):
            new = replace(new, scan_rows=value.integer(1, ROWS))
        if value := table.get("sw_pull_down"):
            new = replace(new, sw_pull_down=_read_pull(value))
        if value := table.get("cs_pull_up"):
            new = replace(new, cs_pull_up=_read_pull(value))
        if value := table.get("phase_delay"):
            new = replace(new, phase_delay=value.boolean())
        if value := table.get("spread_spectrum"):
            ranges = (0, *SPREAD_RANGES_PERCENT)
            percent = 0 if value.raw is False else one_of(value, PERCENT, ranges)
            new = replace(new, spread_spectrum_percent=percent)
        if value := table.get("spread_cycle"):
            new = replace(new, spread_cycle_us=one_of(value, MICROSECOND, SPREAD_CYCLES_US))
        if value := table.get("thermal_start"):
            new = replace(new, thermal_start_celsius=one_of(value, CELSIUS, THERMAL_STARTS_CELSIUS))
        if value := table.get("thermal_current"):
            percent = one_of(value, PERCENT, THERMAL_CURRENTS_PERCENT)
            new = replace(new, thermal_current_percent=percent)
        if value := table.get("pwm_frequency"):
            new = replace(new, pwm_frequency_hz=one_of(value, HERTZ, PWM_FREQUENCIES_HZ))
        return new

    def read_layout(self, table: Table) -> Layout:
        return read_layout(table, CHANNELS, COLUMNS)

    def output_name(self, channel: int) -> str:
        return f"SW{channel // COLUMNS + 1}, CS{channel % COLUMNS + 1}"

    @property
    def duty(self) -> float:
        if self.scan_rows == 1:
            return 1.0
        return SCAN_US / (SCAN_US + BLANKING_US) / self.scan_rows

    def light(self, levels: Levels) -> Light:
        return super().light(levels) * self._current_shares() * (self.global_current / 255)

    def channel_currents_ma(self) -> NDArray[np.float64] | None:
        if self.resistor_ohm is None:
            return None
        return self._current_shares() * (self.global_current * _step_ma(self.resistor_ohm))

    def _current_shares(self) -> NDArray[np.float64]:
        shares = np.array(self.scaling, np.float64) / 255
        shares[0 if self.shutdown else self.scan_rows * COLUMNS :] = 0
        return shares

    def peak_current_ma(self) -> float | None:
        currents = self.channel_currents_ma()
        return None if currents is None else float(currents.reshape(ROWS, -1).sum(axis=1).max())

    def greatest_current_ma(self) -> float | None:
        if self.resistor_ohm is None:
            return None
        return COLUMNS * _most_steps(self.resistor_ohm) * _step_ma(self.resistor_ohm)

    @classmethod
    def _fault_of_resistor(cls, ohm: float) -> str | None:
        if ohm >= LEAST_RESISTOR_OHM:
            return None
        return (
            f"{ohm:g} Ω sets {CURRENT_GAIN_MV / ohm:.0f} mA, far above the {cls.part}'s rated "
            f'{RATED_MA} mA; "10k" gives the rated current'
        )

    def _read_global_current(self, table: Table) -> int:
        code, current = table.get("global_current"), table.get("current")
        if code and current:
            current.fail("give either `current` or `global_current`, since one sets the other")
        if current:
            return self._global_current_for(current)
        steps = _read_fraction(code) if code else self.global_current
        # The rating is held at full scaling, so no order of register writes can pass it.
        if (ohm := self.resistor_ohm) and steps > _most_steps(ohm):
            (code or table.require("resistor")).fail(
                f"{ohm:g} Ω at a global current of {steps} sets "
                f"{steps * _step_ma(ohm):.1f} mA, above the {self.part}'s rated {RATED_MA} mA; "
                f"use a larger resistor, or a `global_current` of {_most_steps(ohm)} at most"
            )
        return steps

    def _global_current_for(self, current: Value) -> int:
        wanted_ma, ohm = self._read_current(current)
        step_ma = _step_ma(ohm)
        if wanted_ma > RATED_MA:
            current.fail(f"{wanted_ma:g} mA is above the {self.part}'s rated {RATED_MA} mA")
        # The datasheet's formula falls 1.4 % short of its own rated current.
        if wanted_ma > 255 * step_ma * 1.02:
            current.fail(f"{ohm:g} Ω gives {255 * step_ma:.1f} mA at most")
        # A current that is exactly some step's must not lose that step to the division.
        steps = min(int(wanted_ma / step_ma + 1e-9), _most_steps(ohm))
        if wanted_ma and not steps:
            self._warn_of_darkness(current, wanted_ma, step_ma)
        return steps


_State = State[Is31fl3746aSettings]


def _step_ma(resistor_ohm: float) -> float:
    """One step of global current, at full scaling: the datasheet's formula 3."""
    return CURRENT_GAIN_MV / resistor_ohm / 256 * 255 / 256


def _most_steps(resistor_ohm: float) -> int:
    return min(255, int(RATED_MA / _step_ma(resistor_ohm)))


def _read_fraction(value: Value) -> int:
    """An 8-bit register, as its own number or as a percentage."""
    if isinstance(value.raw, str) and "%" in value.raw:
        return round(value.quantity(PERCENT, 0, 100) * 255 / 100)
    return value.integer(0, 255)


def _read_pull(value: Value) -> Pull:
    if value.raw is False:
        return PULLS[0]
    text = value.text().lower() if isinstance(value.raw, str) else f"{value.quantity(OHM, 0, 1e6)}"
    if text == "none":
        return PULLS[0]
    resistance = text.removesuffix("always")
    ohm = OHM.parse(resistance)
    for pull in PULLS:
        if pull.ohm == ohm and (pull.always or resistance == text):
            return pull
    value.fail(
        'must be "none"; "0.5k", "1k" or "2k" while the line is off; '
        'or "1k always", "2k always", "4k always" or "8k always"'
    )


@dataclass(frozen=True)
class FaultyLeds:
    """Channel numbers. A place in the matrix that has no LED counts as open."""

    open: tuple[int, ...]
    shorted: tuple[int, ...]


@dataclass(frozen=True)
class _Picture:
    """The registers that set the light, as the chip holds them."""

    pwm: bytes
    scaling: bytes
    configuration: int
    global_current: int
    pulls: int

    def state(self, like: Is31fl3746aSettings) -> _State:
        """A state that draws the same current. Its other settings are those of `like`."""
        settings = replace(
            like,
            scaling=tuple(self.scaling),
            global_current=self.global_current,
            scan_rows=dict(enumerate(SCAN_ROWS)).get(self.configuration >> 4, ROWS),
            shutdown=False if self.configuration & 1 else "software",
        )
        return State(settings, self.pwm)


def _configuration(scan_rows: int, *, running: bool, detect: Detect = Detect.NOTHING) -> int:
    return SCAN_ROWS.index(scan_rows) << 4 | detect << 1 | running


def _function_page(settings: Is31fl3746aSettings) -> dict[Register, bytes]:
    """Runs of registers by their first, in the order to write them: off first, and on last."""
    pulls = PULLS.index(settings.sw_pull_down) << 4 | PULLS.index(settings.cs_pull_up)
    if settings.shutdown == "hardware":
        pulls = 0  # they would add 1 µA to the shutdown current
    pulls |= settings.phase_delay << 7
    temperature = THERMAL_STARTS_CELSIUS.index(settings.thermal_start_celsius) << 2
    temperature |= THERMAL_CURRENTS_PERCENT.index(settings.thermal_current_percent)
    spread = SPREAD_CYCLES_US.index(settings.spread_cycle_us)
    if settings.spread_spectrum_percent:
        spread |= 1 << 4 | SPREAD_RANGES_PERCENT.index(settings.spread_spectrum_percent) << 2
    configuration = _configuration(settings.scan_rows, running=not settings.shutdown)
    others = {
        Register.GLOBAL_CURRENT: bytes([settings.global_current, pulls]),
        Register.LEDS: bytes(settings.scaling),
        Register.TEMPERATURE: bytes([temperature, spread]),
        Register.FREQUENCY_ENABLE: bytes([1]),
        Register.FREQUENCY: bytes([PWM_FREQUENCIES_HZ.index(settings.pwm_frequency_hz) << 5]),
    }
    switch = {Register.CONFIGURATION: bytes([configuration])}
    return switch | others if settings.shutdown else others | switch


class Is31fl3746aDevice(I2cDevice[Is31fl3746aSettings]):
    """An 18 × 4 matrix that scans itself.

    Members, beside those of `I2cDevice`:
        find_faulty_leds: finds the open and the shorted LEDs.

    Raises:
        DeviceError: also if the chip's ID shows that it is another part.
    """

    def find_faulty_leds(self) -> FaultyLeds:
        """Test every scanned LED now. All glow dimly for about 0.1 s, then the picture returns."""
        return FaultyLeds(*map(tuple, self._place.operate("find_faulty_leds")))


class Is31fl3746a(I2cDriver[Is31fl3746aSettings]):
    device = Is31fl3746aDevice
    operations = (*I2cDriver.operations, "find_faulty_leds")

    def probe(self) -> None:
        with self._talking():
            self._identify()

    def find_faulty_leds(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The channels whose LED is open, and those whose LED is shorted."""
        with self._talking():
            self._identify()
            # Read back, not remembered: the picture may be another program's.
            before, sdb_was_high = self._read_picture(), self._sdb_is_high
            glow = self._glow()
            if not any(glow.pwm):
                _log.warning(
                    "%s: `max_current` leaves no current for the LED test, so its result may be "
                    "wrong; show a dark frame on the other devices first, or raise the limit",
                    self.name,
                )
            if self.allowance:
                before = self._dimmed(before, self.allowance.limit_ma)
            try:
                self._bus.run(self._picture_transfers(glow))
                self._wake(glow.state(self.settings))
                if not self._wanted:
                    sdb_was_high = sdb_was_high or not self._bus.sdb_was_low
                return self._detect(Detect.OPEN), self._detect(Detect.SHORTED)
            finally:
                self._drive_sdb(sdb_was_high)
                self._bus.run(self._picture_transfers(before))

    def _check_leds(self, surroundings: Surroundings) -> Iterator[Diagnosis]:
        if not any(self._glow().pwm):
            reason = "the other devices may be using all of the rig's `max_current`"
            yield Diagnosis(Health.UNCHECKED, self.name, f"its LEDs were not tested, as {reason}")
            return
        found = zip(("open", "shorted"), self.find_faulty_leds(), strict=True)
        leds = tuple(FaultyLed(self.name, n, fault) for fault, channels in found for n in channels)
        yield Diagnosis(Health.OK, self.name, "no LED is open or shorted", leds)

    def _identify(self) -> None:
        expected = 0xA0 | (self.settings.address & 0x0F) << 1
        (found,) = self._read([Register.ID])
        if found != expected:
            raise DeviceError(
                f"{self._described()}: its ID reads {found:02X}h instead of {expected:02X}h, so "
                "another kind of chip has this address; check `chip` and `address`"
            )

    def _frame_transfers(self, pwm: bytes, held: bytes | None) -> list[Transfer]:
        return self._bursts(Register.LEDS, pwm, held)

    def _state_transfers(self, wanted: _State, held: _State | None) -> list[Transfer]:
        before = _function_page(held.settings) if held else {}
        functions = [
            transfer
            for register, data in _function_page(wanted.settings).items()
            for transfer in self._bursts(register, data, before.get(register))
        ]
        frame = self._bursts(Register.LEDS, wanted.pwm, held.pwm if held else None)
        if not functions:
            return frame
        functions = self._on_function_page(functions)
        # Going dark must not show the next picture, nor waking the previous one.
        if wanted.settings.shutdown:
            return functions + frame
        return ([] if held else self._select(Page.PWM)) + frame + functions

    def _floor(self, wanted: _State) -> _State:
        # An LED's current is a product of registers, and each acts as its byte arrives.
        if not (held := self._confirmed()):
            self._identify()
            held = self._read_picture().state(wanted.settings)
        new, old = wanted.settings, held.settings
        # Fewer rows take current from some LEDs and give it to others, so rows change in the dark.
        if old.shutdown or old.scan_rows != new.scan_rows:
            return State(replace(new, shutdown="software"), wanted.pwm)
        settings = replace(
            new,
            global_current=min(new.global_current, old.global_current),
            scaling=tuple(map(min, new.scaling, old.scaling)),
        )
        return State(settings, bytes(map(min, wanted.pwm, held.pwm)))

    def _reset_transfers(self) -> list[Transfer]:
        return [*self._select(Page.FUNCTION), self._write(Register.RESET, RESET_KEY)]

    def _select(self, page: Page) -> list[Transfer]:
        return [self._write(Register.UNLOCK, UNLOCK_KEY), self._write(Register.PAGE, page)]

    def _on_function_page(self, transfers: list[Transfer]) -> list[Transfer]:
        return self._select(Page.FUNCTION) + transfers + self._select(Page.PWM)

    def _read(self, registers: Iterable[int], page: Page | None = None) -> bytes:
        # One at a time: the datasheet promises auto-increment only for writes.
        reads = [Transfer(self.settings.address, register, read=1) for register in registers]
        if page is Page.FUNCTION:
            reads = self._on_function_page(reads)
        elif page is Page.PWM:
            reads = self._select(page) + reads
        return b"".join(self._bus.run(reads))

    def _read_picture(self) -> _Picture:
        leds = range(Register.LEDS, Register.LEDS + CHANNELS)
        controls = (Register.CONFIGURATION, Register.GLOBAL_CURRENT, Register.PULLS)
        pwm = self._read(leds, Page.PWM)
        functions = self._read([*leds, *controls], Page.FUNCTION)
        return _Picture(pwm, functions[:CHANNELS], *functions[CHANNELS:])

    def _picture_transfers(self, picture: _Picture) -> list[Transfer]:
        """Written in software shutdown, so that two pictures never mix."""
        off = self._write(Register.CONFIGURATION, _configuration(ROWS, running=False))
        currents = [
            self._write(Register.GLOBAL_CURRENT, picture.global_current, picture.pulls),
            *self._bursts(Register.LEDS, picture.scaling),
        ]
        return [
            *self._on_function_page([off, *currents]),
            *self._bursts(Register.LEDS, picture.pwm),
            *self._on_function_page([self._write(Register.CONFIGURATION, picture.configuration)]),
        ]

    def _glow(self) -> _Picture:
        """The picture for a detection. An LED that is scaled to 0 would not be tested."""
        full = b"\xff" * CHANNELS
        configuration = _configuration(self.settings.scan_rows, running=True)
        glow = _Picture(full, full, configuration, DETECTION_CURRENT, pulls=0)
        if self.allowance:
            glow = self._dimmed(glow, self.allowance.claim(self._drawn_ma(glow)))
        return glow

    def _drawn_ma(self, picture: _Picture) -> float:
        state = picture.state(self.settings)
        return state.settings.average_current_ma(state.levels) or 0

    def _dimmed(self, picture: _Picture, limit_ma: float) -> _Picture:
        if (drawn_ma := self._drawn_ma(picture)) <= limit_ma:
            return picture
        levels = self.settings.dimmed(picture.state(self.settings).levels, limit_ma / drawn_ma)
        return replace(picture, pwm=bytes(levels.tolist()))

    def _detect(self, fault: Detect) -> tuple[int, ...]:
        rows = self.settings.scan_rows
        start = [
            self._write(Register.CONFIGURATION, _configuration(rows, running=True, detect=detect))
            for detect in (Detect.NOTHING, fault)
        ]
        self._bus.run(self._select(Page.FUNCTION) + start)
        self._bus.sleep(DETECTION_S)
        registers = range(Register.OPEN_SHORT, Register.OPEN_SHORT + CHANNELS // FAULT_BITS)
        flags = self._read(registers, Page.FUNCTION)
        return tuple(
            channel
            for channel in range(rows * COLUMNS)
            if flags[channel // FAULT_BITS] >> channel % FAULT_BITS & 1
        )


SETTINGS = Is31fl3746aSettings
DRIVER = Is31fl3746a

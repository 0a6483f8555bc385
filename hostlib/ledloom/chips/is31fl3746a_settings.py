"""What can be set on an IS31FL3746A, in users' units, and the currents that follow."""

import itertools
import logging
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..levels import Levels
from ..parsing.table import Table, Value
from ..parsing.units import CELSIUS, HERTZ, MICROSECOND, MILLIAMPERE, OHM, PERCENT
from ..picture.curves import Light
from ..picture.layout import Layout, read_layout
from .i2c import PWM_STEPS, STRAPS, I2cSettings
from .options import one_of, per_channel
from .settings import Starter

ROWS = 4  # SW1 to SW4
COLUMNS = 18  # CS1 to CS18
CHANNELS = ROWS * COLUMNS
CURRENT_GAIN_MV = 343_000
RATED_MA = 34.5
# With less, even the least global current that detects faulty LEDs is near the rating.
LEAST_RESISTOR_OHM = 600
SCAN_US = 33
BLANKING_US = 0.83 + 0.3

log = logging.getLogger(__name__)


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


@dataclass(frozen=True, kw_only=True)
class Is31fl3746aSettings(I2cSettings):
    part: ClassVar[str] = "IS31FL3746A"
    fastest_hz: ClassVar[int] = 1_000_000
    pins: ClassVar[dict[str, str]] = {"scl": "21", "sda": "23", "sdb": "20"}
    straps: ClassVar[dict[int, str]] = {
        0x60 + n: f"ADDR2 to {high}, ADDR1 to {low}"
        for n, (high, low) in enumerate(itertools.product(STRAPS, STRAPS))
    }
    starter: ClassVar[Starter] = Starter(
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

    @property
    def channels(self) -> int:
        return CHANNELS

    def read_layout(self, table: Table) -> Layout:
        return read_layout(table, CHANNELS, COLUMNS)

    def output_name(self, channel: int) -> str:
        return f"SW{channel // COLUMNS + 1}, CS{channel % COLUMNS + 1}"

    @property
    def duty(self) -> float:
        """The share of the time for which a scanned row is switched on."""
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

    def average_current_ma(self, levels: Levels) -> float | None:
        currents = self.channel_currents_ma()
        return None if currents is None else float(currents @ levels) / PWM_STEPS * self.duty

    def greatest_current_ma(self) -> float | None:
        if self.resistor_ohm is None:
            return None
        return COLUMNS * _most_steps(self.resistor_ohm) * _step_ma(self.resistor_ohm)

    def _check_resistor(self, resistor: Value) -> None:
        if self.resistor_ohm and self.resistor_ohm < LEAST_RESISTOR_OHM:
            resistor.fail(
                f"{self.resistor_ohm:g} Ω sets {CURRENT_GAIN_MV / self.resistor_ohm:.0f} mA, far "
                f'above the {self.part}\'s rated {RATED_MA} mA; "10k" gives the rated current'
            )

    def _read_global_current(self, table: Table) -> int:
        code, current = table.get("global_current"), table.get("current")
        if code and current:
            current.fail("give either `current` or `global_current`, since one sets the other")
        steps = _read_fraction(code) if code else self.global_current
        if self.resistor_ohm is None:
            if current:
                current.fail("a current in mA needs the device's `resistor`")
            return steps
        # The rating is held at full scaling, so no order of register writes can pass it.
        step_ma = _step_ma(self.resistor_ohm)
        most_steps = _most_steps(self.resistor_ohm)
        if current:
            wanted_ma = current.quantity(MILLIAMPERE, 0, 1e6)
            if wanted_ma > RATED_MA:
                current.fail(f"{wanted_ma:g} mA is above the {self.part}'s rated {RATED_MA} mA")
            # The datasheet's formula falls 1.4 % short of its own rated current.
            if wanted_ma > 255 * step_ma * 1.02:
                current.fail(f"{self.resistor_ohm:g} Ω gives {255 * step_ma:.1f} mA at most")
            # A current that is exactly some step's must not lose that step to the division.
            steps = min(int(wanted_ma / step_ma + 1e-9), most_steps)
            if wanted_ma and not steps:
                log.warning(
                    "%s: a `current` of %g mA leaves the LEDs dark, since the least that %g Ω "
                    "gives is %.2f mA; ask for more",
                    *(current.source.path, wanted_ma, self.resistor_ohm, step_ma),
                )
            return steps
        if steps > most_steps:
            (code or table.require("resistor")).fail(
                f"{self.resistor_ohm:g} Ω at a global current of {steps} sets "
                f"{steps * step_ma:.1f} mA, above the {self.part}'s rated {RATED_MA} mA; "
                f"use a larger resistor, or a `global_current` of {most_steps} at most"
            )
        return steps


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

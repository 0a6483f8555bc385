"""IS31BL3212: four current sinks, set together by counting pulses on EN/SET (PCC)."""

import bisect
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ledloom_gateware.clock import Clock

from ..base.levels import Levels
from ..base.table import Table
from ..picture.curves import Light
from .device import Device
from .driver import Connector, Driver
from .settings import PinRequest, Settings, Starter

OUTPUTS = 4
# By level: the datasheet's table 1 backwards, since one edge gives the most current.
CURRENTS_MA = (0, 0.7, 1.4, 2.1, 2.8, 3.5, 4.1, 4.8, 5.8, 6.9, 8.1, 9.9, 11.8, 13.8, 16.1, 19.6, 23)
STEPS = len(CURRENTS_MA) - 1


@dataclass(frozen=True, kw_only=True)
class PccSettings(Settings):
    part = "IS31BL3212"
    pins: ClassVar[dict[str, str]] = {"en_set": "7 (DFN-8), 1 (SOT23-6)"}
    starter = Starter("backlight", "", shows_pictures=False)
    channels = 1
    max_level = STEPS

    outputs: int = OUTPUTS  # those that have an LED

    @classmethod
    def read(cls, table: Table, clock: Clock) -> Self:
        return cls(outputs=table.get_or("outputs", OUTPUTS).integer(1, OUTPUTS))

    def light(self, levels: Levels) -> Light:
        return np.array([CURRENTS_MA[int(levels[0])] / CURRENTS_MA[STEPS]])

    def output_name(self, channel: int) -> str:
        return "every output"

    def pin_requests(self, table: Table, pins: Table, *, watchdog: bool) -> Iterator[PinRequest]:
        yield PinRequest("en_set", pins.get("en_set"))

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        yield "EN/SET needs a pull-down of 3 kΩ or less"

    def peak_current_ma(self) -> float:
        return self.outputs * CURRENTS_MA[STEPS]

    def average_current_ma(self, levels: Levels) -> float:
        return self.outputs * CURRENTS_MA[int(levels[0])]

    def dimmed(self, levels: Levels, factor: float) -> Levels:
        # A limit that is exactly one step's current must not lose that step to rounding.
        allowed_ma = CURRENTS_MA[int(levels[0])] * factor + 1e-9
        return np.array([bisect.bisect_right(CURRENTS_MA, allowed_ma) - 1], np.uint16)


class Is31bl3212(Device[PccSettings]):
    """A backlight driver with one channel, whose 16 levels are steps of current.

    Members:
        current_ma: what each output draws at the staged level.
        set_current: stages the level that is nearest to a current.

    Raises:
        ValueError: from `set_current`, for a current that the part cannot give.
    """

    @property
    def current_ma(self) -> float:
        return CURRENTS_MA[int(self._levels[0])]

    def set_current(self, current_ma: float) -> None:
        """Stage the level whose current, for each output, is nearest."""
        if not 0 <= current_ma <= CURRENTS_MA[STEPS]:
            raise ValueError(
                f"{self.name}: an {self.part} gives 0 to {CURRENTS_MA[STEPS]} mA, not {current_ma}"
            )
        self.set([min(range(STEPS + 1), key=lambda level: abs(CURRENTS_MA[level] - current_ma))])


class PccDriver(Driver[PccSettings]):
    device = Is31bl3212

    def __init__(self, name: str, settings: PccSettings, connector: Connector) -> None:
        super().__init__(name, settings, connector)
        self._send_edges = connector.pulse_sender(name)
        self._held: int | None = None

    def transmit(self, levels: Levels) -> None:
        if (level := int(levels[0])) != self._held:
            self._send(level)

    def forget(self) -> None:
        self._held = None

    def verify(self) -> None:
        # The count is absolute, and the old current flows until the new one is latched.
        if self._held is not None:
            self._send(self._held)

    def _send(self, level: int) -> None:
        self._held = None
        self._send_edges(STEPS + 1 - level if level else 0)
        self._held = level


SETTINGS = PccSettings
DRIVER = PccDriver

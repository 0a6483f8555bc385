"""SN3726: the IS31FL3726's sibling, with a fast ENABLE."""

from collections.abc import Collection, Iterator
from typing import ClassVar

from ..base.table import Table
from .chain import Chain, ChainSettings, ShiftChip, read_resistor
from .schedule.timing import Delays


class Sn3726Settings(ChainSettings):
    part = "SN3726"
    pins: ClassVar[dict[str, str]] = {
        "clk": "6",
        "latch": "7",
        "enable_n": "24",
        "sin": "5",
        "serial_out": "1",
    }

    @classmethod
    def read_chip(cls, table: Table) -> ShiftChip:
        return ShiftChip(
            outputs=16,
            enable_width_ns=3_000,  # 2 µs would do above 20 mA
            shortest_flash_ns=480,
            enable_off_is_bounded=True,
            typical_delays=Delays(
                latch_on_ns=160, latch_off_ns=80, enable_on_ns=200, enable_off_ns=130
            ),
            current_ma=read_resistor(table, gain_mv=360 * 52, rated_ma=(5, 60)),
        )

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        yield "an SN3726 at 5 V needs a level shifter on its inputs"
        yield from super().cautions(name, signals)


SETTINGS = Sn3726Settings
DRIVER = Chain

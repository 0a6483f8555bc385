"""IS31FL3726: 16 on/off sinks behind a shift register."""

from typing import ClassVar

from ..base.table import Table
from .chain import Chain, ChainSettings, ShiftChip, read_resistor
from .schedule.timing import Delays


class Is31fl3726Settings(ChainSettings):
    part = "IS31FL3726"
    pins: ClassVar[dict[str, str]] = {
        "clk": "6 (QFN-24), 3 (eTSSOP-24)",
        "latch": "7 (QFN-24), 4 (eTSSOP-24)",
        "enable_n": "24 (QFN-24), 21 (eTSSOP-24)",
        "sin": "5 (QFN-24), 2 (eTSSOP-24)",
        "serial_out": "1 (QFN-24), 22 (eTSSOP-24)",
    }

    @classmethod
    def read_chip(cls, table: Table) -> ShiftChip:
        return ShiftChip(
            outputs=16,
            enable_width_ns=20_000,
            # Outputs take 150 to 200 ns to swing, so no LED would show a shorter flash.
            shortest_flash_ns=480,
            enable_off_is_bounded=False,  # tpLH3 has no maximum
            typical_delays=Delays(
                latch_on_ns=160, latch_off_ns=80, enable_on_ns=200, enable_off_ns=2000
            ),
            current_ma=read_resistor(table, gain_mv=360 * 52, rated_ma=(5, 60)),
        )


SETTINGS = Is31fl3726Settings
DRIVER = Chain

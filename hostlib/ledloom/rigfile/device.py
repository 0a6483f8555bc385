"""One `[devices.NAME]` table."""

from dataclasses import dataclass

from ledloom_gateware.clock import Clock

from ..chips import find_part
from ..chips.settings import Settings
from ..parsing.table import Table
from ..parsing.units import MILLIAMPERE
from ..picture.colour import Colour, read_colour
from ..picture.layout import Layout
from .power import Power, read_power

LONGEST_NAME = 64


@dataclass(frozen=True)
class DeviceConfig:
    name: str
    settings: Settings
    layout: Layout
    colour: Colour
    max_current_ma: float | None
    power: Power


def read_device(name: str, table: Table, power: Power, clock: Clock) -> DeviceConfig:
    """Everything but `pins`, which only the whole rig can settle."""
    if len(name) > LONGEST_NAME:
        table.fail(f"a device's name may have {LONGEST_NAME} characters at most")
    settings = find_part(table.require("chip")).read(table, clock)
    layout = settings.read_layout(table)
    colour = read_colour(table, layout, settings.channels)
    limit_ma = read_max_current(table, {name: settings})
    return DeviceConfig(name, settings, layout, colour, limit_ma, read_power(table, power))


def read_max_current(table: Table, supplied: dict[str, Settings]) -> float | None:
    """The limit on the average current of the `supplied` devices together."""
    if not (value := table.get("max_current")):
        return None
    for name, settings in supplied.items():
        if settings.peak_current_ma() is None:
            value.fail(f"a current limit needs the `{settings.current_key}` of the device {name!r}")
    return value.quantity(MILLIAMPERE, 0.1, 1e7)

"""A whole rig file, as frozen and validated values."""

import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ledloom_gateware.boards import BOARDS, Board
from ledloom_gateware.spec import Spec

from ..chips.settings import Settings
from ..errors import InputError
from ..frame import Frame
from ..levels import RigLevels
from ..models.probe import wire_prefix
from ..parsing.table import Table, parse_toml, read_toml, suggest
from ..parsing.units import SECOND
from ..schedule.compiler import Schedule
from .device import DeviceConfig, read_device, read_max_current
from .hardware import Hardware, Wired, read_hardware
from .inputs import InputConfig, read_inputs
from .leds import LedConfig, read_leds
from .link import LinkConfig, read_link
from .power import Power, read_power
from .service import ServiceConfig, read_service

_log = logging.getLogger(__name__)

MOST_DEVICES = 256
_LEAST_TRACE_HOLD_S = 0.02


@dataclass(frozen=True, kw_only=True)
class RigConfig:
    path: Path
    board: Board
    link: LinkConfig
    devices: dict[str, DeviceConfig]
    leds: tuple[LedConfig, ...]
    inputs: tuple[InputConfig, ...]
    service: ServiceConfig
    max_current_ma: float | None
    watchdog_s: float | None
    hardware: Hardware | None  # None when every device is on one of Linux's own buses

    @property
    def gateware(self) -> Spec | None:
        return self.hardware.spec if self.hardware else None

    @property
    def buses(self) -> dict[str, str]:
        """The devices that are on Linux's own I2C buses, each with its bus."""
        return {name: bus for name, device in self.devices.items() if (bus := device.settings.bus)}

    @property
    def i2c_hz(self) -> int | None:
        return self.gateware.i2c.hz if self.gateware and self.gateware.i2c else None

    @property
    def schedules(self) -> dict[str, Schedule]:
        """Of the devices that the FPGA refreshes."""
        found = {name: device.settings.schedule for name, device in self.devices.items()}
        return {name: schedule for name, schedule in found.items() if schedule}

    @property
    def trace_hold_s(self) -> float:
        """How long commands hold their last frame, so that its light can be measured in a trace."""
        repetitions_s = (3.2 / each.repeat_hz for each in self.schedules.values())
        return max([_LEAST_TRACE_HOLD_S, *repetitions_s])

    def dark_frame(self) -> Frame:
        """With the rig file's settings."""
        return Frame(self.dark_levels(), {n: each.settings for n, each in self.devices.items()})

    def dark_levels(self) -> RigLevels:
        return {
            name: np.zeros(each.settings.channels, np.uint16) for name, each in self.devices.items()
        }

    def device(self, name: str) -> DeviceConfig:
        """The device that a user has named."""
        if name not in self.devices:
            raise InputError(f"{self.path} has no device {name!r}; {suggest(name, self.devices)}")
        return self.devices[name]


def load(path: str | os.PathLike[str]) -> RigConfig:
    config = _read(read_toml(Path(path)), Path(path))
    _log.debug("read %s: the devices are %s", path, ", ".join(config.devices))
    return config


def loads(text: str, path: Path = Path("rig.toml")) -> RigConfig:
    return _read(parse_toml(text, path), path)


def _read(root: Table, path: Path) -> RigConfig:
    named = root.get("board")
    board = BOARDS[named.choice(BOARDS) if named else "icebreaker"]
    spi = root.table("spi")
    link = read_link(root, spi)
    watchdog = root.get("watchdog")
    watchdog_s = watchdog.quantity(SECOND, 0.05, 60) if watchdog else None

    tables = {name: value.table() for name, value in root.require("devices").table().named()}
    if not 0 < len(tables) <= MOST_DEVICES:
        root.fail(f"a rig has 1 to {MOST_DEVICES} [devices.NAME] tables, not {len(tables)}")
    power = read_power(root, Power())
    devices = {name: read_device(name, table, power, board.clock) for name, table in tables.items()}
    _refuse_clashes(devices, tables)

    settings = {name: device.settings for name, device in devices.items()}
    wired = {name: Wired(settings[name], tables[name]) for name in devices}
    config = RigConfig(
        path=path,
        board=board,
        link=link,
        devices=devices,
        leds=read_leds(root, devices),
        inputs=read_inputs(root, devices),
        service=read_service(root),
        max_current_ma=read_max_current(root, settings),
        watchdog_s=watchdog_s,
        # Last, since it refuses whatever keys nobody has asked for.
        hardware=read_hardware(root, spi, wired, board=board, link=link, watchdog_s=watchdog_s),
    )
    # The board may have had no room for a chain's stagger.
    chains = config.hardware.chains if config.hardware else {}
    fitted = {name: replace(devices[name], settings=chain) for name, chain in chains.items()}
    return replace(config, devices=devices | fitted)


def _refuse_clashes(devices: dict[str, DeviceConfig], tables: dict[str, Table]) -> None:
    prefixes: dict[str, str] = {}
    earlier: dict[str, Settings] = {}
    for name, device in devices.items():
        if (other := prefixes.setdefault(wire_prefix(name), name)) != name:
            tables[name].fail(f"a trace could not tell this device from {other!r}; rename one")
        device.settings.refuse_clashes(tables[name], earlier)
        earlier[name] = device.settings

"""Reading a whole rig file."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from ..chips.settings import Settings
from ..models.probe import wire_prefix
from ..parsing.table import Table, parse_toml, read_toml
from ..parsing.units import SECOND
from .board import read_board
from .config import RigConfig
from .device import DeviceConfig, read_device, read_max_current
from .hardware import Wired, read_hardware
from .inputs import read_inputs
from .leds import read_leds
from .link import read_link
from .loading import read_load
from .power import Power, read_power
from .service import read_service
from .standby import read_standby, with_standby

_log = logging.getLogger(__name__)

MOST_DEVICES = 256


def load(path: str | os.PathLike[str]) -> RigConfig:
    config = _read(read_toml(Path(path)), Path(path))
    _log.debug("read %s: the devices are %s", path, ", ".join(config.devices))
    return config


def loads(text: str, path: Path = Path("rig.toml")) -> RigConfig:
    return _read(parse_toml(text, path), path)


def _read(root: Table, path: Path) -> RigConfig:
    board = read_board(root.get("board"))
    spi = root.table("spi")
    link = read_link(root, spi, board)
    loading, standby = read_load(root, link), read_standby(root)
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
        load=loading,
        # Last, since it refuses whatever keys nobody has asked for.
        hardware=read_hardware(
            root,
            spi,
            wired,
            board=board,
            link=link,
            watchdog_s=watchdog_s,
            loads=bool(loading),
            standby=bool(standby),
        ),
    )
    # The board may have had no room for a chain's stagger.
    chains = config.hardware.chains if config.hardware else {}
    fitted = {name: replace(devices[name], settings=chain) for name, chain in chains.items()}
    config = replace(config, devices=devices | fitted)
    return with_standby(config, standby) if standby else config


def _refuse_clashes(devices: dict[str, DeviceConfig], tables: dict[str, Table]) -> None:
    prefixes: dict[str, str] = {}
    earlier: dict[str, Settings] = {}
    for name, device in devices.items():
        if (other := prefixes.setdefault(wire_prefix(name), name)) != name:
            tables[name].fail(f"a trace could not tell this device from {other!r}; rename one")
        device.settings.refuse_clashes(tables[name], earlier)
        earlier[name] = device.settings

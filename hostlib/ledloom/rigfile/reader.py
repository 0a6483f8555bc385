"""Reading a whole rig file."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..base.errors import InputError
from ..base.table import Table, parse_toml, read_toml
from ..base.units import SECOND
from ..chips.settings import Settings
from ..pins.trace import wire_prefix
from .board import BoardConfig, read_board
from .config import RigConfig
from .devices import (
    Canvas,
    DeviceConfig,
    Power,
    read_device,
    read_displays,
    read_max_current,
    read_power,
)
from .gathering import read_rigs
from .hardware import read_hardware
from .inputs import read_inputs
from .leds import read_leds
from .limits import ROUNDING_MA, standby_ma
from .link import read_link, read_load
from .service import read_service
from .standby import read_standby, with_standby

_log = logging.getLogger(__name__)

_MOST_DEVICES = 256


def load(path: str | os.PathLike[str]) -> RigConfig:
    config = _read(read_toml(Path(path)), Path(path))
    _log.debug("read %s: the devices are %s", path, ", ".join(config.devices))
    return config


def load_board(path: str | os.PathLike[str]) -> RigConfig:
    """Read a rig file, and refuse one that gathers several boards."""
    if (config := load(path)).rigs:
        files = ", ".join(str(board.path) for board in config.boards)
        raise InputError(f"{path} gathers boards, and this works on one; give one of {files}")
    return config


def loads(text: str, path: Path = Path("rig.toml")) -> RigConfig:
    return _read(parse_toml(text, path), path)


def _read(root: Table, path: Path, above: Sequence[Path] = ()) -> RigConfig:
    if rigs := root.get("rigs"):
        config = _read_gathering(root, path, read_rigs(rigs, [*above, path], _read))
    else:
        config = _read_board(root, path)
    inner = (file for rig in config.rigs for file in rig.named_files)
    return replace(config, named_files=(*root.named_files, *inner))


def _read_gathering(root: Table, path: Path, rigs: tuple[RigConfig, ...]) -> RigConfig:
    for key in ("devices", "link", "board", "watchdog", "standby"):
        if value := root.get(key):
            value.fail("belongs in a board's own rig file, since this one has `rigs`")
    devices = {name: device for rig in rigs for name, device in rig.devices.items()}
    config = _read_uses(root, path, rigs[0].board, devices, rigs)
    root.finish()
    if config.max_current_ma:
        drawn_ma = sum(sum(standby_ma(board).values()) for board in config.boards)
        if drawn_ma > config.max_current_ma + ROUNDING_MA:
            root.require("max_current").fail(
                f"the boards' standby pictures draw {drawn_ma:.0f} mA together, and no host is "
                "there to dim them; lower the `max_current` in the boards' own rig files"
            )
    pictures = {n: each for rig in rigs for n, each in (rig.standby_picture or {}).items()}
    return replace(config, standby_picture=pictures or None)


def _read_board(root: Table, path: Path) -> RigConfig:
    board = read_board(root.get("board"))
    spi = root.table("spi")
    link = read_link(root, spi, board)
    loading, standby = read_load(root, link), read_standby(root)
    watchdog = root.get("watchdog")
    watchdog_s = watchdog.quantity(SECOND, 0.05, 60) if watchdog else None

    tables = {name: value.table() for name, value in root.require("devices").table().named()}
    if not 0 < len(tables) <= _MOST_DEVICES:
        root.fail(f"a rig has 1 to {_MOST_DEVICES} [devices.NAME] tables, not {len(tables)}")
    power = read_power(root, Power())
    devices = {name: read_device(name, table, power, board.clock) for name, table in tables.items()}
    _refuse_clashes(devices, tables)

    config = _read_uses(root, path, board, devices)
    config = replace(config, link=link, watchdog_s=watchdog_s, load=loading)
    # Last, since it refuses whatever keys nobody has asked for.
    hardware = read_hardware(config, root, spi, tables, standby=bool(standby))
    # The board may have had no room for a chain's stagger.
    chains = hardware.chains if hardware else {}
    devices |= {name: replace(devices[name], settings=chain) for name, chain in chains.items()}
    displays = {
        name: replace(display, devices=tuple(devices[each] for each in display.places))
        for name, display in config.displays.items()
    }
    config = replace(config, hardware=hardware, devices=devices, displays=displays)
    return with_standby(config, standby) if standby else config


def _read_uses(
    root: Table,
    path: Path,
    board: BoardConfig,
    devices: dict[str, DeviceConfig],
    rigs: tuple[RigConfig, ...] = (),
) -> RigConfig:
    """What any rig file may do with its devices, added to what the gathered `rigs` do."""
    gathered = {name: display for rig in rigs for name, display in rig.displays.items()}
    displays = read_displays(root, devices, gathered)
    leds = read_leds(root, devices, [led for rig in rigs for led in rig.leds])
    canvases = displays | {name: Canvas.of(device) for name, device in devices.items()}
    return RigConfig(
        path=path,
        board=board,
        rigs=rigs,
        devices=devices,
        displays=displays,
        leds=leds,
        inputs=(*(each for rig in rigs for each in rig.inputs), *read_inputs(root, canvases)),
        service=read_service(root, canvases, leds, [rig.service for rig in rigs]),
        max_current_ma=read_max_current(root, {n: each.settings for n, each in devices.items()}),
    )


def _refuse_clashes(devices: dict[str, DeviceConfig], tables: dict[str, Table]) -> None:
    prefixes: dict[str, str] = {}
    earlier: dict[str, Settings] = {}
    for name, device in devices.items():
        if (other := prefixes.setdefault(wire_prefix(name), name)) != name:
            tables[name].fail(f"a trace could not tell this device from {other!r}; rename one")
        device.settings.refuse_clashes(tables[name], earlier)
        earlier[name] = device.settings

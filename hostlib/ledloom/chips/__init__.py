"""The parts. Each is a module here, with its rig keys as `SETTINGS` and its driver as `DRIVER`."""

import importlib
import pkgutil
import re
from typing import Any

from ..base.table import Value, suggest
from .device import Device, Place
from .driver import Connector, Driver
from .settings import Settings

_MODULES = [importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)]
_DRIVERS: dict[type[Settings], type[Driver[Any]]] = {
    module.SETTINGS: module.DRIVER for module in _MODULES if hasattr(module, "SETTINGS")
}
PARTS = {settings.part: settings for settings in _DRIVERS}

# "-QFLS2-TR" and the like, or the SN3726's "JIR1". A lone letter makes another chip.
_ORDERING_SUFFIX = re.compile(r"([- ][A-Z]{1,4}\d|JIR1)([- ]TR)?$")


def part_name(text: str) -> str:
    """The part that `text` names, in any letter case and with or without its ordering suffix."""
    number = _ORDERING_SUFFIX.sub("", text.upper())
    return next((part for part in PARTS if part.upper() == number), number)


def find_part(value: Value) -> type[Settings]:
    if (name := part_name(value.text())) not in PARTS:
        value.fail(
            f"{value.text()!r} is not a supported part; {suggest(name, PARTS)} "
            '(any other shift register is "generic")'
        )
    return PARTS[name]


def make_device(name: str, settings: Settings, place: Place) -> Device[Any]:
    return _DRIVERS[type(settings)].device(name, settings, place)


def connect(name: str, settings: Settings, connector: Connector) -> Driver[Any]:
    return _DRIVERS[type(settings)](name, settings, connector)

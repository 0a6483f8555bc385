"""A module for each part, with its datasheet figures as `SETTINGS` and its driver as `DRIVER`."""

import importlib
import pkgutil
import re
from typing import Any

from ..config.table import Value, suggest
from .base import Settings

_MODULES = [importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)]
PARTS: dict[str, type[Settings]] = {
    module.SETTINGS.part: module.SETTINGS for module in _MODULES if hasattr(module, "SETTINGS")
}
# Each kind of driver takes its own kind of connection.
DRIVERS: dict[str, Any] = {
    module.SETTINGS.part: module.DRIVER for module in _MODULES if hasattr(module, "SETTINGS")
}

# "-QFLS2-TR" and the like, or the SN3726's "JIR1". A lone letter makes another chip.
_ORDERING_SUFFIX = re.compile(r"([- ][A-Z]{1,4}\d|JIR1)([- ]TR)?$")


def find_part(value: Value) -> type[Settings]:
    """The part that `value` names, in any letter case and with or without its ordering suffix."""
    number = _ORDERING_SUFFIX.sub("", value.text().upper())
    if number not in PARTS:
        value.fail(f"{value.text()!r} is not a supported part; {suggest(number, PARTS)}")
    return PARTS[number]

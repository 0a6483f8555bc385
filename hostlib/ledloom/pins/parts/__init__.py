"""The parts. Each module here transcribes one datasheet as `PART`, and is found by being here."""

import importlib
import pkgutil
from typing import TypeVar

from ..chain_timing import ChainPart
from ..i2c_chip import RegisterChip
from ..i2c_timing import I2cPart
from ..pcc import PccPart

Part = ChainPart | PccPart | I2cPart
_Kind = TypeVar("_Kind", bound=Part)

_MODULES = [importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)]
PARTS: dict[str, Part] = {module.PART.name.upper(): module.PART for module in _MODULES}


def part_named(name: str) -> Part:
    if name.upper() not in PARTS:
        raise ValueError(f"there is no model of {name!r}, only of {', '.join(PARTS)}")
    return PARTS[name.upper()]


def part_of_kind(name: str, kind: type[_Kind]) -> _Kind:
    part = part_named(name)
    if not isinstance(part, kind):
        raise ValueError(f"the {part.name} is no {kind.__name__}")
    return part


def register_model(part: str, address: int) -> RegisterChip:
    """An I2C chip, just after power-on."""
    return part_of_kind(part, I2cPart).chip(address)

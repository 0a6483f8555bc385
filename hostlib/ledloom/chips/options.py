"""Reading the kinds of setting that register-based parts have, from a rig file or from Python."""

import math
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..parsing.table import SourceFile, Table, Value
from ..parsing.units import HERTZ, Unit

T = TypeVar("T")

# Datasheets round: the same frequency is "3 kHz" on one page and 2.9 kHz on another.
_FREQUENCY_ROUNDING = 0.04


def one_of(value: Value, unit: Unit, options: Collection[int]) -> int:
    """The option that `value` means."""
    number = value.quantity(unit, -1e12, 1e12)
    nearest = min(options, key=lambda option: abs(option - number))
    if not math.isclose(nearest, number, rel_tol=_FREQUENCY_ROUNDING if unit is HERTZ else 0):
        *others, last = sorted(options)
        choices = f"{', '.join(map(str, others))} or {last} {unit.name}".rstrip()
        value.fail(f"must be {choices}, not {number:g}")
    return nearest


def per_channel(value: Value, before: tuple[T, ...], read: Callable[[Value], T]) -> tuple[T, ...]:
    """One value for all channels, a list that repeats over them, or a table of some by number."""
    if isinstance(value.raw, dict):
        after = list(before)
        for key, member in value.table().named():
            after[Value(key, member.keys, member.source).integer(0, len(after) - 1)] = read(member)
        return tuple(after)
    members = value.items()
    if not members or len(before) % len(members):
        value.fail(
            f"{len(members)} values do not repeat evenly over {len(before)} channels; "
            "give one for each, or name channels as in { 0 = …, 5 = … }"
        )
    return tuple(map(read, members)) * (len(before) // len(members))


def keyword_table(name: str, keywords: dict[str, Any]) -> Table:
    """Python keywords as a rig file's table, so that one reader validates both."""
    return Value(keywords, (), SourceFile(Path(name), "")).table()


def as_plain_data(value: object) -> Any:
    """As TOML or JSON would give it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain_data(member) for key, member in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_plain_data(member) for member in value]
    return value

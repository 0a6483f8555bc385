"""`ledloom set`: set channels from the shell, as in `0=4095`, `8-15,20=50%` or `all=off`."""

import argparse
import re
from collections.abc import Iterable
from pathlib import Path

from ..base.errors import InputError
from ..picture.colour import parse_factor
from ..rigfile import load
from ..rigfile.devices import DeviceConfig
from .shared.one_shot import one_shot

_RANGE = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?", re.ASCII)
_LEVEL = re.compile(r"\d{1,9}|0x[0-9a-f]{1,8}", re.ASCII)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG")
    parser.add_argument("device", metavar="DEVICE")
    parser.add_argument(
        "assignments",
        nargs="+",
        metavar="[CHANNELS=]LEVEL",
        help="CHANNELS is 5, 0-15, 1,3,8-11 or all (the default); "
        "LEVEL is a number, a percentage, off or max",
    )
    parser.add_argument("--trace", type=Path, metavar="VCD", help="record the virtual board's pins")
    parser.epilog = "Example: ledloom set rig.toml wall all=off 0-15=50% 63=4095"


def run(arguments: argparse.Namespace) -> None:
    config = load(arguments.rig)
    device = config.device(arguments.device)
    # `set RIG DEVICE 5 100` would otherwise light every channel.
    if any("=" not in word for word in arguments.assignments[1:]):
        raise InputError(
            "only the first level may stand alone; join channel and level, as in 5=100"
        )
    assignments = _read_assignments(arguments.assignments, device)
    given = {channel for channels, _ in assignments for channel in channels}
    whole = [device.name] if len(given) == device.settings.channels else []
    with one_shot(config, arguments.trace, replaces=whole, adds_to=[device.name]) as rig:
        for channels, level in assignments:
            rig[device.name].set([level] * len(channels), start=channels.start)
        rig.show()


def _read_assignments(words: Iterable[str], device: DeviceConfig) -> list[tuple[range, int]]:
    """Each run of channels with its level, in the order given."""
    assignments = []
    for word in words:
        channels, equals, level = word.lower().replace(" ", "").rpartition("=")
        try:
            runs = _read_channels(channels if equals else "all", device.settings.channels)
            assignments += [(run, _read_level(level, device.settings.max_level)) for run in runs]
        except ValueError as error:
            raise InputError(f"cannot set {word[:60]!r} on {device.name}: {error}") from None
    return assignments


def _read_channels(text: str, count: int) -> list[range]:
    if text == "all":
        return [range(count)]
    runs = []
    for part in text.split(","):
        if not (match := _RANGE.fullmatch(part)):
            raise ValueError("write channels as 5, 0-15, 1,3,8-11 or all")
        first, last = sorted((int(match[1]), int(match[2] or match[1])))
        if last >= count:
            raise ValueError(f"its channels are 0 to {count - 1}")
        runs.append(range(first, last + 1))
    return runs


def _read_level(text: str, max_level: int) -> int:
    if text in ("off", "max"):
        return max_level if text == "max" else 0
    if text.endswith("%") and (factor := parse_factor(text)) is not None:
        # Any share above nothing gives some light.
        return max(round(factor * max_level), int(factor > 0))
    if _LEVEL.fullmatch(text) and (level := int(text, 16 if "x" in text else 10)) <= max_level:
        return level
    raise ValueError(f"a level is 0 to {max_level}, 0% to 100%, off or max")

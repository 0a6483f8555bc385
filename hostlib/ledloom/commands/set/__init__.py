"""`ledloom set`: set channels from the shell."""

import argparse
from pathlib import Path

from ...errors import InputError
from ...rigfile import load
from ..shared.one_shot import one_shot
from .assignments import read_assignments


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
    assignments = read_assignments(arguments.assignments, device)
    given = {channel for channels, _ in assignments for channel in channels}
    whole = [device.name] if len(given) == device.settings.channels else []
    with one_shot(config, arguments.trace, replaces=whole, adds_to=[device.name]) as rig:
        for channels, level in assignments:
            rig[device.name].set([level] * len(channels), start=channels.start)
        rig.show()

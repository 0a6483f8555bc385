"""The key `rigs`, which gathers boards that each keep their own rig file."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ..errors import InputError
from ..parsing.table import Table, Value, read_toml
from .claims import claims_of
from .config import RigConfig

MOST_BOARDS = 64
_DEEPEST = 8

# Takes a file's top table, its path, and the paths of the files that have gathered it.
Reader = Callable[[Table, Path, Sequence[Path]], RigConfig]


def read_rigs(value: Value, above: Sequence[Path], read: Reader) -> tuple[RigConfig, ...]:
    """`above` ends with the file that `value` is in."""
    if not value.items():
        value.fail('must list rig files, as in ["left.toml", "right.toml"]')
    if len(above) > _DEEPEST:
        value.fail(f"rig files may gather each other {_DEEPEST} deep at most")
    rigs: list[RigConfig] = []
    owners: dict[str, Path] = {}
    for item in value.items():
        path = item.path()
        if os.path.realpath(path) in map(os.path.realpath, above):
            ring = " → ".join(map(str, [*above, path]))
            value.fail(f"these rig files include each other: {ring}; take one out")
        if os.path.realpath(path) in (os.path.realpath(f) for rig in rigs for f in rig.files):
            value.fail(f"{path} is listed twice")
        try:
            root = read_toml(path)
        except InputError as error:
            value.fail(str(error))
        rigs.append(rig := read(root, path, above))
        taken = dict(_all_claims(rig, root))
        for what, key in taken.items():
            if what in owners:
                key.fail(f"{what} is taken by {owners[what]}; change one")
        owners |= dict.fromkeys(taken, path)
        if sum(len(each.boards) for each in rigs) > MOST_BOARDS:
            value.fail(f"a rig may have {MOST_BOARDS} boards at most")
    on_usb = [each for rig in rigs for each in rig.boards if each.gateware and each.link.usb]
    for board in on_usb if len(on_usb) > 1 else ():
        if not board.link.usb_serial:
            value.fail(
                f'link = "usb" in {board.path} could mean any of the boards; write "usb:SERIAL" '
                "there, as `ledloom list` shows it"
            )
    return tuple(rigs)


def _all_claims(rig: RigConfig, root: Table) -> Iterator[tuple[str, Value]]:
    """Each with the key that makes it, or else with the `rigs` that brings it in."""
    keys = {n: key for kind in ("devices", "displays") for n, key in root.table(kind).named()}
    for name in (*rig.devices, *rig.displays):
        yield f"the name {name!r}", keys.get(name) or root.require("rigs")
    for what, key in claims_of(rig):
        yield what, root.get(key) or root.require("rigs")

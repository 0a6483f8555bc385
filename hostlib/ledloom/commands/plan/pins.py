"""A rig's pins as TOML, with which a user fixes the pins that were given out by default."""

import json
import re
from collections.abc import Iterator

from ...errors import InputError
from ...parsing.table import LARGEST_FILE_BYTES, Table, parse_toml
from ...parsing.text import read_text
from ...rigfile import RigConfig
from ...rigfile.pins import is_named
from ...rigfile.wires import wires

_ONE_OF_MANY = re.compile(r"(\D+)\d+")

Pins = dict[str, str | list[str]]


def pin_tables(config: RigConfig) -> str:
    """The pins that the rig file leaves open, in a form that is safe to add at its end.

    TOML cannot take up a table again, so the keys for such a table are only comments.
    """
    if not config.gateware:
        return ""
    text = read_text(config.path, what="rig file", limit_bytes=LARGEST_FILE_BYTES)
    root, added = parse_toml(text, config.path), ""
    for keys, pins in _pins_by_table(config).items():
        if lines := list(_open_pins(_table_at(root, keys), pins)):
            name = ".".join(map(_key, keys))
            if _has_table(f"{text}\n[{name}]", config, keys):
                added += "\n".join(["", f"[{name}]", *lines, ""])
            else:
                heading = f"Write these into `{name}` by hand, since TOML cannot add to it here:"
                added += "\n# ".join(["", heading, *lines]) + "\n"
    return added


def _pins_by_table(config: RigConfig) -> dict[tuple[str, ...], Pins]:
    spec, header = config.gateware, config.board.header
    assert spec
    tables: dict[tuple[str, ...], Pins] = {}
    for wire in wires(config):
        table = tables.setdefault(("devices", wire.device, "pins") if wire.device else ("i2c",), {})
        if numbered := _ONE_OF_MANY.fullmatch(wire.signal):
            table[numbered[1]] = [*table.get(numbered[1], []), header[wire.pad.pin]]
        else:
            table[wire.signal] = header[wire.pad.pin]
    for pad in spec.pads():
        if pad.pin in spec.link_pins and pad.pin in header:
            link, _, signal = pad.name.partition("_")
            tables.setdefault((link,), {})[signal] = header[pad.pin]
    return tables


def _table_at(root: Table, keys: tuple[str, ...]) -> Table:
    table = root.table(keys[0])
    return dict(table.named())[keys[1]].table().table(keys[2]) if keys[1:] else table


def _open_pins(table: Table, pins: Pins) -> Iterator[str]:
    for key, pin in pins.items():
        if not ((value := table.get(key)) and all(map(is_named, value.items()))):
            yield f"{key} = {json.dumps(pin)}"


def _has_table(text: str, config: RigConfig, keys: tuple[str, ...]) -> bool:
    try:
        _table_at(parse_toml(text, config.path), keys)
    except InputError:
        return False
    return True


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)

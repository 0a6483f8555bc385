"""WLED's maps, which have an entry for each pixel, row by row from the top left.

In a `ledmap.json` it is the number of the pixel's LED. In a gap file it is -1 where the wiring has
no LED, 0 for an LED that stays dark, and 1 for one that is used.
"""

import json
import logging
from collections import Counter
from pathlib import Path
from typing import NamedTuple, NoReturn

from ..base.errors import InputError
from ..base.sheet import LARGEST_SHEET_BYTES
from ..base.text import read_text

_log = logging.getLogger(__name__)
# WLED keeps a gap as the largest 16-bit number, and some generators write that.
_GAP = 0xFFFF


class LedMap(NamedTuple):
    width: int | None
    height: int | None
    pixels: int
    pixel_of_led: dict[int, int]


def _fail(path: Path, problem: str) -> NoReturn:
    raise InputError(f"{path}: {problem}")


def _read_json(path: Path) -> object:
    def unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
        members = [(key.strip().lower(), value) for key, value in pairs]
        for key, count in Counter(key for key, _ in members).items():
            if count > 1:
                _fail(path, f"{key[:40]!r} is given twice; keep one")
        return dict(members)

    text = read_text(path, what="map", limit_bytes=LARGEST_SHEET_BYTES)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        _fail(path, "this is not JSON that can be read")


def read_gaps(path: Path) -> list[int] | None:
    """None if the file is another kind of map."""
    if path.suffix.lower() != ".json" or not isinstance(root := _read_json(path), list):
        return None
    for index, entry in enumerate(root):
        if isinstance(entry, bool) or entry not in (-1, 0, 1):
            _fail(
                path,
                f"entry {index} of a gap file must be -1, 0 or 1, not {json.dumps(entry)[:40]}; "
                'a ledmap needs a list of LEDs, as in {"width": 2, "map": [0, 1, 3, 2]}',
            )
    if 1 not in root:
        _fail(path, "this gap file uses no LED")
    return [int(entry) for entry in root]


def read_ledmap(path: Path) -> LedMap:
    root = _read_json(path)
    if not isinstance(root, dict) or not isinstance(root.get("map"), list):
        _fail(path, 'a ledmap needs a list of LEDs, as in {"width": 2, "map": [0, 1, 3, 2]}')

    def whole(value: object, what: str) -> int:
        if isinstance(value, float) and value.is_integer():
            return int(value)
        if isinstance(value, bool) or not isinstance(value, int):
            _fail(path, f"{what} must be a whole number, not {json.dumps(value)[:40]}")
        return value

    pixel_of_led: dict[int, int] = {}
    repeated: list[int] = []
    for pixel, entry in enumerate(root["map"]):
        led = whole(entry, f"entry {pixel} of the map")
        if 0 <= led != _GAP:
            repeated += [led] * (led in pixel_of_led)
            pixel_of_led[led] = pixel
    if repeated:
        _log.warning(
            "%s names LED %d%s twice, and the last entry counts; use -1 for a gap",
            path,
            repeated[0],
            f" and {len(repeated) - 1} more" * (len(repeated) > 1),
        )
    width, height = (whole(root[key], key) if key in root else None for key in ("width", "height"))
    return LedMap(width, height, len(root["map"]), pixel_of_led)

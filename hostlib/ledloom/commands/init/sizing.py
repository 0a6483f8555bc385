"""A part's first keys, changed to suit a display of a given size."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ledloom_gateware.protocol import MOST_LANES, MOST_ROWS, ROUND_PLANES

from ...errors import InputError
from ...rigfile import loads

# At the default clock, a lane of this length has 12 bits at 400 Hz, free of flicker from 4 %.
SMOOTH_LANE_CHANNELS = 128
LEAST_DEPTH = 8
_SMALL_SIZES = ((32, 32), (32, 16), (16, 8))
_PANEL_HEIGHTS = (2 * MOST_ROWS, MOST_ROWS, MOST_ROWS // 2)


class Display(NamedTuple):
    width: int
    height: int
    colours: str

    def __str__(self) -> str:
        return f"{self.width} × {self.height} {self.colours} pixels"


def fitting_keys(keys: str, rig_with: Callable[[str], str]) -> str:
    """`keys`, with a smaller display if the board has no room for theirs."""
    with suppress(InputError):
        loads(rig_with(keys))
        return keys
    for width, height in _SMALL_SIZES[:-1]:
        with suppress(InputError):
            return sized_keys(keys, Display(width, height, "RGB"), rig_with)
    return sized_keys(keys, Display(*_SMALL_SIZES[-1], "RGB"), rig_with)


def sized_keys(keys: str, display: Display, rig_with: Callable[[str], str]) -> str:
    """The best `keys` that make a valid rig. `rig_with` puts keys into a whole rig file."""
    if _has(keys, "lanes"):
        (device,) = loads(rig_with(_with(keys, lanes=1, chips=1, layout=None))).devices.values()
        choices = _at_any_depth([*_chains(keys, display, device.settings.channels)])
    elif _has(keys, "width"):
        choices = _at_any_depth([_panels(keys, display)])
    elif _has(keys, "layout"):
        choices = iter([_with(keys, layout=_layout(display))])
    else:
        raise InputError("this part shows no pictures; leave out --width, --height and --colors")
    reasons = []
    for choice in choices:
        try:
            loads(rig_with(choice))
        except InputError as error:
            # The file is not written, so its lines mean nothing to the user.
            reasons.append(re.sub(r"^rig\.toml[\d:, ]*(line \d+: )?", "", str(error)))
        else:
            return choice
    raise InputError(f"{display} do not fit this part and board: {reasons[0]}")


def _at_any_depth(choices: list[str]) -> Iterator[str]:
    """Fewer bits are the last resort."""
    yield from choices
    for depth in range(ROUND_PLANES - 1, LEAST_DEPTH - 1, -1):
        line = f"depth = {depth}  # bits a channel; the board has no room for more\n"
        yield from (re.sub(r"(?m)^depth = .*\n", "", keys) + line for keys in choices)


def _chains(keys: str, display: Display, outputs: int) -> Iterator[str]:
    """As few lanes as give smooth light, if possible with whole rows on each. Then fewer still."""
    row_channels = display.width * len(display.colours)
    channels = row_channels * display.height
    enough = min(-(-channels // SMOOTH_LANE_CHANNELS), MOST_LANES)

    def is_ragged(lanes: int) -> bool:
        return bool(display.height % lanes or channels // lanes % outputs)

    quick = sorted(range(enough, min(2 * enough, MOST_LANES) + 1), key=is_ragged)
    for lanes in (*quick, *range(enough - 1, 0, -1)):
        chips = -(-channels // (lanes * outputs))
        yield _with(keys, lanes=lanes, chips=chips, layout=_layout(display))


def _panels(keys: str, display: Display) -> str:
    """One row of panels, or else several rows above each other on one cable."""
    heights = [height for height in _PANEL_HEIGHTS if display.height % height == 0]
    height = heights[0] if heights and display.height > _PANEL_HEIGHTS[0] else display.height
    stack = display.height // height
    layout = [f"stack = {stack}"] * (stack > 1)
    layout += [f'colors = "{display.colours}"'] * (display.colours != "RGB")
    keys = _with(keys, width=display.width * stack, height=height)
    if layout:
        line = f"layout = {{ {', '.join(layout)} }}  # also rotate, flip, serpentine or map"
        keys = re.sub(r"(?m)^# layout = .*", line, keys)
    return keys


def _layout(display: Display) -> str:
    return f'{{ width = {display.width}, height = {display.height}, colors = "{display.colours}" }}'


def _has(keys: str, key: str) -> bool:
    return f"\n{key} = " in f"\n{keys}"


def _with(keys: str, **values: object) -> str:
    """The comments stay. None drops a key."""
    for key, value in values.items():
        line = "" if value is None else f"{key} = {value}"
        keys = re.sub(rf"(?m)^{key} = .*?(?=  #|$)", line, keys)
    return keys

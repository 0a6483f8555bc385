"""`ledloom init`: write a rig file. Each line that is commented out works without its `# `."""

import argparse
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ledloom_gateware.protocol import MOST_LANES, MOST_ROWS, ROUND_PLANES

from ..base.errors import InputError
from ..chips import PARTS, part_name
from ..chips.chain.figures import percent_up
from ..picture.layout import LONGEST_SIDE
from ..rigfile import loads
from ..rigfile.board import BOARD_NAMES

# At the default clock, a lane of this length has 12 bits at 400 Hz, free of flicker from 4 %.
_SMOOTH_LANE_CHANNELS = 128
_LEAST_DEPTH = 8
_SMALL_SIZES = ((32, 32), (32, 16), (16, 8))
_PANEL_HEIGHTS = (2 * MOST_ROWS, MOST_ROWS, MOST_ROWS // 2)

_HEAD = """\
# One board, and what is wired to it. `ledloom plan` prints the wiring for this file.
board = "{board}"
link = "virtual"  # the simulator; for a real board, write "usb" and run `ledloom flash`

[devices.{name}]
chip = "{part}"
"""
_COLOUR = """\
# curve = "srgb"  # of pictures and network input; or "cie1931", "linear", or a gamma
# brightness = "50 %"
"""
_BALANCE = "# white_balance = { red = 1, green = 0.8, blue = 0.7 }\n"
_LED = """
## An LED in /sys/class/leds, while `ledloom serve` runs:
# [leds."{name}:red:status"]
# device = "{name}"
# channel = 0
"""
_INPUT = """
## Frames from show software on this machine, while `ledloom serve` runs:
# [inputs.ddp]
# device = "{name}"
"""


class _Size(NamedTuple):
    width: int
    height: int
    colours: str

    def __str__(self) -> str:
        return f"{self.width} × {self.height} {self.colours} pixels"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    usual = "default: %(default)s"
    parser.add_argument(
        "file", nargs="?", type=Path, default="rig.toml", metavar="FILE", help=usual
    )
    parser.add_argument("--chip", type=part_name, choices=PARTS, default="IS31FL3726", help=usual)
    parser.add_argument(
        "--board", type=str.lower, choices=BOARD_NAMES, default="icebreaker", help=usual
    )
    size = parser.add_argument_group("the display, for which lanes and chips are then chosen")
    size.add_argument("--width", type=_side, metavar="PIXELS")
    size.add_argument("--height", type=_side, metavar="PIXELS", help="default: 1")
    size.add_argument(
        "--colors",
        "--colours",
        type=_colours,
        metavar="LETTERS",
        help="a pixel's channels in wiring order, such as W, GRB or RGBW (default: RGB)",
    )


def run(arguments: argparse.Namespace) -> None:
    path: Path = arguments.file
    display = None
    if arguments.width:
        display = _Size(arguments.width, arguments.height or 1, arguments.colors or "RGB")
    elif arguments.height or arguments.colors:
        raise InputError("--height and --colors need --width")
    text = _starter_rig(arguments.chip, arguments.board, display)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is; give another name") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    rig = shlex.quote(str(path))
    chosen = f" for {display}{_chosen(text)}" if display else ""
    separator = "\n" if display else " "
    print(f"Wrote {path}{chosen}.{separator}Edit it to match your LEDs, then try:")
    print(f"  ledloom plan {rig}")
    print(f"  ledloom set {rig} {PARTS[arguments.chip].starter.name} 0=max --trace pins.vcd")


def _chosen(text: str) -> str:
    if not ((hardware := loads(text).hardware) and hardware.chains):
        return ""
    (chain,) = hardware.chains.values()
    light = f"{chain.schedule.bits} bits at {chain.schedule.refresh_hz:.0f} Hz"
    if threshold := chain.schedule.flicker_free_from:
        light += f", free of flicker from {percent_up(threshold)} of full light"
    return f": {chain.lanes} lane(s) of {chain.chips} chip(s), with {light}"


def _side(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= LONGEST_SIDE):
        raise argparse.ArgumentTypeError(f"must be from 1 to {LONGEST_SIDE} pixels, not {text!r}")
    return int(text)


def _colours(text: str) -> str:
    if not re.fullmatch("X*[RGBW][RGBWX]*", text.upper()):
        raise argparse.ArgumentTypeError(
            f"give one of the letters R, G, B, W or X (not connected) for each channel of a "
            f"pixel, as in GRB, not {text!r}"
        )
    return text.upper()


def _starter_rig(part: str, board: str, display: _Size | None) -> str:
    name, keys, shows_pictures = PARTS[part].starter
    head, led = _HEAD.format(board=board, name=name, part=part), _LED.format(name=name)
    keys = _sized_keys(keys, display, head) if display else _fitting_keys(keys, head)
    if not shows_pictures:
        return head + keys + led
    balance = _BALANCE if not display or set(display.colours) >= set("RGB") else ""
    return head + keys + _COLOUR + balance + led + _INPUT.format(name=name)


def _fitting_keys(keys: str, head: str) -> str:
    """`keys`, with a smaller display if the board has no room for theirs."""
    with suppress(InputError):
        loads(head + keys)
        return keys
    for width, height in _SMALL_SIZES[:-1]:
        with suppress(InputError):
            return _sized_keys(keys, _Size(width, height, "RGB"), head)
    return _sized_keys(keys, _Size(*_SMALL_SIZES[-1], "RGB"), head)


def _sized_keys(keys: str, display: _Size, head: str) -> str:
    """The best `keys` that make a valid rig file after `head`."""
    if _has(keys, "lanes"):
        (device,) = loads(head + _with(keys, lanes=1, chips=1, layout=None)).devices.values()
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
            loads(head + choice)
        except InputError as error:
            # The file is not written, so its lines mean nothing to the user.
            reasons.append(re.sub(r"^rig\.toml[\d:, ]*(line \d+: )?", "", str(error)))
        else:
            return choice
    raise InputError(f"{display} do not fit this part and board: {reasons[0]}")


def _at_any_depth(choices: list[str]) -> Iterator[str]:
    """Fewer bits are the last resort."""
    yield from choices
    for depth in range(ROUND_PLANES - 1, _LEAST_DEPTH - 1, -1):
        line = f"depth = {depth}  # bits a channel; the board has no room for more\n"
        yield from (re.sub(r"(?m)^depth = .*\n", "", keys) + line for keys in choices)


def _chains(keys: str, display: _Size, outputs: int) -> Iterator[str]:
    """As few lanes as give smooth light, if possible with whole rows on each. Then fewer still."""
    row_channels = display.width * len(display.colours)
    channels = row_channels * display.height
    enough = min(-(-channels // _SMOOTH_LANE_CHANNELS), MOST_LANES)

    def is_ragged(lanes: int) -> bool:
        return bool(display.height % lanes or channels // lanes % outputs)

    quick = sorted(range(enough, min(2 * enough, MOST_LANES) + 1), key=is_ragged)
    for lanes in (*quick, *range(enough - 1, 0, -1)):
        chips = -(-channels // (lanes * outputs))
        yield _with(keys, lanes=lanes, chips=chips, layout=_layout(display))


def _panels(keys: str, display: _Size) -> str:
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


def _layout(display: _Size) -> str:
    return f'{{ width = {display.width}, height = {display.height}, colors = "{display.colours}" }}'


def _has(keys: str, key: str) -> bool:
    return f"\n{key} = " in f"\n{keys}"


def _with(keys: str, **values: object) -> str:
    """The comments stay. None drops a key."""
    for key, value in values.items():
        line = "" if value is None else f"{key} = {value}"
        keys = re.sub(rf"(?m)^{key} = .*?(?=  #|$)", line, keys)
    return keys

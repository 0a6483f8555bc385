"""`ledloom init`: write a commented rig file."""

import argparse
import re
import shlex
from pathlib import Path

from ...chips import PARTS, part_name
from ...chips.chain.figures import percent_up
from ...errors import InputError
from ...picture.layout import LONGEST_SIDE
from ...rigfile import loads
from ...rigfile.board import BOARD_NAMES
from .sizing import Display
from .starter import starter_rig


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, default="rig.toml", metavar="FILE", help="default: rig.toml"
    )
    parser.add_argument(
        "--chip", type=part_name, choices=PARTS, default="IS31FL3726", help="default: IS31FL3726"
    )
    parser.add_argument(
        "--board",
        type=str.lower,
        choices=BOARD_NAMES,
        default="icebreaker",
        help="default: icebreaker",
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
        display = Display(arguments.width, arguments.height or 1, arguments.colors or "RGB")
    elif arguments.height or arguments.colors:
        raise InputError("--height and --colors need --width")
    text = starter_rig(arguments.chip, arguments.board, display)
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

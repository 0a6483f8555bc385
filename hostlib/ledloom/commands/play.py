"""`ledloom play`: show a picture, a video, a sequence, raw frames or a text."""

import argparse
import fcntl
import itertools
import math
import re
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

from ..backends import keeps_light
from ..errors import InputError
from ..parsing.units import HERTZ, NUMBER
from ..picture.colour import parse_rgb
from ..picture.faces import LARGEST_FONT
from ..picture.fseq import is_fseq
from ..picture.picture import FITS
from ..picture.raw import PIXEL_FORMATS, read_raw_frames
from ..playback import (
    Scene,
    Scrolling,
    choose_canvases,
    compose,
    film,
    keep,
    play,
    read_file,
    read_show,
)
from ..rigfile import RigConfig, load
from ..rigfile.canvas import Canvas
from .shared.one_shot import in_turn, one_shot
from .shared.view import add_view_option, live_view

_WHITE = (255, 255, 255)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG")
    # With nargs="?", argparse would not find a FILE that follows an option.
    parser.add_argument(
        "file",
        metavar="FILE",
        help="PNG, JPEG, GIF, WebP, AVIF, BMP or TIFF; a video; an .fseq; - for raw frames; "
        "left out with --text",
    ).required = False
    parser.add_argument(
        "--device",
        action="append",
        default=[],
        metavar="NAME",
        help="a device or a display; may be repeated (default: the displays and the devices with "
        "a layout, else every chain and I2C device)",
    )
    parser.add_argument(
        "--fit", choices=FITS, default="stretch", help="when shapes differ (default: stretch)"
    )
    parser.add_argument("--loop", action="store_true", help="repeat an animation until Ctrl-C")
    parser.add_argument("--trace", type=Path, metavar="VCD", help="record the virtual board's pins")
    parser.add_argument(
        "--gif", type=Path, metavar="OUT", help="write the modelled light here, and need no board"
    )
    add_view_option(parser)
    parser.add_argument(
        "--offset", type=_offset, metavar="CHANNELS", help="skip this many channels of an .fseq"
    )
    text = parser.add_argument_group("text")
    text.add_argument("--text", help="show this, and scroll it once if it is too wide")
    text.add_argument(
        "--color", "--colour", type=_colour, help="a name or #rrggbb (default: white)"
    )
    text.add_argument(
        "--speed", type=_speed, help="pixels a second (default: twice the height, or at least 20)"
    )
    text.add_argument("--font", metavar="TTF", help="a font file, or an installed one's file name")
    text.add_argument(
        "--font-size", type=_font_size, metavar="PIXELS", help="default: as large as fits"
    )
    raw = parser.add_argument_group(
        "raw frames on standard input",
        "ffmpeg -f v4l2 -i /dev/video0 -s 160x120 -pix_fmt rgb24 -f rawvideo - | "
        "ledloom play rig.toml - --size 160x120",
    )
    raw.add_argument("--size", type=_size, metavar="WxH", help="default: the layout's")
    raw.add_argument(
        "--format",
        choices=PIXEL_FORMATS,
        metavar="PIX_FMT",
        help=f"{', '.join(PIXEL_FORMATS)} (default: rgb24)",
    )
    raw.add_argument("--fps", type=_rate, help="such as 25 or 30000/1001 (default: as they come)")


def run(arguments: argparse.Namespace) -> None:
    config = load(arguments.rig)
    canvases = choose_canvases(config, arguments.device)
    _refuse_stray_options(arguments)
    scenes = _scenes(arguments, canvases)
    if arguments.gif:
        scenes = keep(scenes, canvases)
        film(config, canvases, scenes, arguments.gif)
        if arguments.view is None and not arguments.trace:
            return
    if arguments.loop:
        scenes = _repeated(scenes)
    names = [device.name for canvas in canvases for device in canvas.devices]
    if arguments.view is None:
        with one_shot(config, arguments.trace, replaces=names) as rig:
            play(rig, scenes)
    else:
        # The view is all the light that a virtual rig has, and `dim` could not reach it.
        with nullcontext() if keeps_light(config) else in_turn(config, fcntl.LOCK_SH):
            _play_in_view(config, names, scenes, arguments)


def _play_in_view(
    config: RigConfig, names: list[str], scenes: Iterable[Scene], arguments: argparse.Namespace
) -> None:
    with live_view(arguments.view) as view:
        assert view
        with one_shot(config, arguments.trace, replaces=names, real_time=True) as rig:
            view.watch(rig)
            print(f"ready: view at {view.url}", flush=True)
            # Nobody would see what a virtual board played earlier. A pipe cannot be kept waiting.
            if rig.backend.boards and not keeps_light(config) and arguments.file != "-":
                view.wait_for_viewer()
            play(rig, scenes)
        print("The view keeps the last picture until Ctrl-C.", flush=True)
        threading.Event().wait()


def _refuse_stray_options(arguments: argparse.Namespace) -> None:
    if (arguments.file is None) == (arguments.text is None):
        raise InputError("give either a FILE or --text")
    if arguments.file != "-" and (arguments.size or arguments.format or arguments.fps):
        raise InputError(
            "--size, --format and --fps describe raw frames; leave them out for a file or a text"
        )
    if arguments.file == "-" and arguments.loop:
        raise InputError("standard input cannot be repeated; give ffmpeg `-stream_loop -1`")
    if arguments.offset is not None and not is_fseq(Path(arguments.file or "-")):
        raise InputError("--offset skips channels of an .fseq; leave it out for anything else")
    if arguments.file is None:
        return
    if arguments.color or arguments.speed or arguments.font or arguments.font_size:
        raise InputError("--color, --speed, --font and --font-size need --text")
    if arguments.gif and arguments.gif.resolve() == Path(arguments.file).resolve():
        raise InputError(f"--gif would overwrite {arguments.file}; name another file")


def _scenes(arguments: argparse.Namespace, canvases: Sequence[Canvas]) -> Iterable[Scene]:
    """One pass. Whatever is wrong with its start is raised now, before the board is opened."""
    if arguments.file is None:
        colour, font = arguments.color or _WHITE, (arguments.font, arguments.font_size)
        return Scrolling(arguments.text, canvases, colour, arguments.speed, *font)
    if arguments.file == "-":
        return _from_input(arguments, canvases)
    if is_fseq(path := Path(arguments.file)):
        return read_show(path, canvases, arguments.offset or 0)
    return read_file(path, canvases, arguments.fit)


def _repeated(scenes: Iterable[Scene]) -> Iterator[Scene]:
    """For ever, unless there is only one. Unlike `itertools.cycle`, it keeps none of them."""
    is_animated = len(list(itertools.islice(scenes, 2))) > 1
    yield from scenes
    while is_animated:
        yield from scenes


def _from_input(arguments: argparse.Namespace, canvases: Sequence[Canvas]) -> Iterable[Scene]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("`-` takes raw frames from a pipe; see `ledloom play --help`")
    sizes = {arguments.size or (canvas.width, canvas.height) for canvas in canvases}
    if len(sizes) > 1:
        raise InputError("the devices' layouts differ in size; give the frames' size with --size")
    width, height = sizes.pop()
    duration_s = 1 / arguments.fps if arguments.fps else None
    frames = read_raw_frames(
        sys.stdin.buffer, width, height, arguments.format or "rgb24", duration_s
    )
    scenes = (compose(frame, canvases, arguments.fit) for frame in frames)
    # The first frame is read now, so that an empty pipe never opens the board.
    return itertools.chain([next(scenes)], scenes)


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d{0,5})[x×:]([1-9]\d{0,5})", text.lower())):
        raise argparse.ArgumentTypeError(f"write width and height as in 64x32, not {text!r}")
    return int(match[1]), int(match[2])


def _colour(text: str) -> tuple[int, ...]:
    if not (colour := parse_rgb(text)):
        raise argparse.ArgumentTypeError(f"write a name such as orange, or '#ff8000', not {text!r}")
    return colour


def _speed(text: str) -> float:
    if not 0.1 <= (speed := NUMBER.parse(text) or 0) <= 10_000:
        raise argparse.ArgumentTypeError(f"must be from 0.1 to 10000 pixels a second, not {text!r}")
    return speed


def _font_size(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= LARGEST_FONT):
        raise argparse.ArgumentTypeError(f"must be from 1 to {LARGEST_FONT} pixels, not {text!r}")
    return int(text)


def _offset(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 8):
        raise argparse.ArgumentTypeError(f"must be a whole number of channels, not {text!r}")
    return int(text)


def _rate(text: str) -> float:
    frames, slash, seconds = text.partition("/")
    rate_hz = (HERTZ.parse(frames) or 0) / ((NUMBER.parse(seconds) or math.inf) if slash else 1)
    if not 0.001 <= rate_hz <= 10_000:
        raise argparse.ArgumentTypeError(f"must be a number from 0.001 to 10000, not {text!r}")
    return rate_hz

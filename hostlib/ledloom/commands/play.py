"""`ledloom play`: show a picture, a video, a sequence, raw frames or a text."""

import argparse
import fcntl
import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

from ..base.errors import InputError
from ..base.levels import Levels
from ..base.table import from_options
from ..picture.curves import Light
from ..picture.files import Pixels, write_gif
from ..picture.picture import FITS, PIXEL_FORMATS
from ..rig.backends import Backend, keeps_light
from ..rig.playback import Scene, choose_canvases, most_frames, play, scenes_of
from ..rigfile import RigConfig, load
from ..rigfile.devices import Canvas, DeviceConfig
from ..rigfile.limits import within_limits
from ..rigfile.service import read_entry
from .shared.one_shot import in_turn, one_shot
from .shared.options import add_view_option, live_view

_ENTRY_KEYS = (
    *("text", "color", "speed", "font", "font_size"),
    *("loop", "offset", "size", "format", "fps"),
)
# In a GIF, for a frame that has no time of its own.
_UNTIMED_FRAME_S = 0.04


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
    parser.add_argument("--fit", choices=FITS, help="when shapes differ (default: stretch)")
    parser.add_argument(
        "--loop", action="store_const", const=True, help="repeat an animation until Ctrl-C"
    )
    parser.add_argument("--trace", type=Path, metavar="VCD", help="record the virtual board's pins")
    parser.add_argument(
        "--gif", type=Path, metavar="OUT", help="write the modelled light here, and need no board"
    )
    add_view_option(parser)
    parser.add_argument("--offset", metavar="CHANNELS", help="skip this many channels of an .fseq")
    text = parser.add_argument_group("text")
    text.add_argument("--text", help="show this, and scroll it once if it is too wide")
    text.add_argument("--color", "--colour", help="a name or #rrggbb (default: white)")
    text.add_argument("--speed", help="pixels a second (default: twice the height, or at least 20)")
    text.add_argument("--font", metavar="TTF", help="a font file, or an installed one's file name")
    text.add_argument("--font-size", metavar="PIXELS", help="default: as large as fits")
    raw = parser.add_argument_group(
        "raw frames on standard input",
        "ffmpeg -f v4l2 -i /dev/video0 -s 160x120 -pix_fmt rgb24 -f rawvideo - | "
        "ledloom play rig.toml - --size 160x120",
    )
    raw.add_argument("--size", metavar="WxH", help="default: the layout's")
    raw.add_argument(
        "--format",
        metavar="PIX_FMT",
        help=f"{', '.join(PIXEL_FORMATS)} (default: rgb24)",
    )
    raw.add_argument("--fps", help="such as 25 or 30000/1001 (default: as they come)")


def run(arguments: argparse.Namespace) -> None:
    config = load(arguments.rig)
    file = None if arguments.file in (None, "-") else Path(arguments.file)
    options = {key: getattr(arguments, key) for key in _ENTRY_KEYS}
    options |= {"file": file, "fit": arguments.file and arguments.fit}
    options["device"] = [*dict.fromkeys(arguments.device)] or None
    known = {name: config.canvas(name) for name in (*config.displays, *config.devices)}
    entry = read_entry(from_options(options), known, is_piped=arguments.file == "-")
    canvases = choose_canvases(config, entry.devices)
    if file and arguments.gif and arguments.gif.resolve() == file.resolve():
        raise InputError(f"--gif would overwrite {file}; name another file")
    scenes = scenes_of(entry, canvases)
    if arguments.gif:
        scenes = _keep(scenes, canvases)
        _film(config, canvases, scenes, arguments.gif)
        if arguments.view is None and not arguments.trace:
            return
    if entry.loop:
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

        def watch(backend: Backend) -> None:
            view.watch(backend)
            print(f"ready: view at {view.url}", flush=True)
            # Nobody would see what a virtual board played earlier. A pipe cannot be kept waiting.
            if backend.boards and not keeps_light(config) and arguments.file != "-":
                view.wait_for_viewer()

        with one_shot(config, arguments.trace, replaces=names, watch=watch) as rig:
            play(rig, scenes)
        print("The view keeps the last picture until Ctrl-C.", flush=True)
        threading.Event().wait()


def _repeated(scenes: Iterable[Scene]) -> Iterator[Scene]:
    """For ever, unless there is only one. Unlike `itertools.cycle`, it keeps none of them."""
    while True:
        count = 0
        for scene in scenes:
            count += 1
            yield scene
        if count < 2:
            return


def _keep(scenes: Iterable[Scene], canvases: Sequence[Canvas]) -> list[Scene]:
    most = most_frames(canvases)
    kept = [
        Scene(dict(each.levels), each.duration_s) for each in itertools.islice(scenes, most + 1)
    ]
    if len(kept) > most:
        raise InputError(f"a GIF of these devices may have {most:,} frames; play something shorter")
    return kept


def _film(
    config: RigConfig, canvases: Sequence[Canvas], scenes: Iterable[Scene], path: Path
) -> None:
    """Write a GIF of the light that `scenes` should give, on a rig that is dark otherwise."""
    dark = config.dark_frame()

    def pictures(scene: Scene) -> list[Pixels]:
        sent = within_limits(config, dark.with_levels(scene.levels)).levels
        light = {name: _seen(config.devices[name], sent[name]) for name in scene.levels}
        return [canvas.render(light) for canvas in canvases]

    write_gif(path, ((pictures(each), each.duration_s or _UNTIMED_FRAME_S) for each in scenes))


def _seen(device: DeviceConfig, levels: Levels) -> Light:
    """A chain's full level is white, whatever its duty."""
    schedule = device.settings.schedule
    return device.settings.light(levels) / (schedule.duty if schedule else 1)

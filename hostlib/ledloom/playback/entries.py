"""The scenes of whatever an `Entry` names."""

import itertools
import sys
from collections.abc import Iterable, Sequence

from ..errors import InputError
from ..picture.fseq import is_fseq
from ..picture.raw import read_raw_frames
from ..picture.text import TextTooLong
from ..picture.video import OnWait
from ..rigfile import RigConfig
from ..rigfile.canvas import Canvas
from ..rigfile.playlist import Entry
from .scenes import Scene, Scrolling, choose_canvases, compose, read_file, read_show


def scenes_of(
    entry: Entry, canvases: Sequence[Canvas], on_wait: OnWait | None = None
) -> Iterable[Scene]:
    """One pass. Whatever is wrong with its start is raised now, before anything is shown."""
    if entry.text is not None:
        font = str(entry.font) if entry.font else None
        return Scrolling(entry.text, canvases, entry.colour, entry.speed, font, entry.font_size)
    if not entry.file:
        return _from_input(entry, canvases)
    if is_fseq(entry.file):
        return read_show(entry.file, canvases, entry.offset or 0)
    if entry.offset is not None and entry.file.is_file():
        raise InputError(f"the offset skips channels of an .fseq, which {entry.file} is not")
    return read_file(entry.file, canvases, entry.fit, on_wait)


def refuse_long_texts(config: RigConfig) -> None:
    """Other faults wait for the entry's turn, since a file or a font may be there by then."""
    for entry in dict.fromkeys(each for each in config.service.play if each.text):
        try:
            scenes_of(entry, choose_canvases(config, entry.devices))
        except TextTooLong as error:
            entry.origin.fail(str(error))
        except InputError:
            continue


def _from_input(entry: Entry, canvases: Sequence[Canvas]) -> Iterable[Scene]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("`-` takes raw frames from a pipe; see `ledloom play --help`")
    sizes = {entry.size or (canvas.width, canvas.height) for canvas in canvases}
    if len(sizes) > 1:
        raise InputError("the devices' layouts differ in size; give the frames' size with --size")
    duration_s = 1 / entry.fps if entry.fps else None
    frames = read_raw_frames(sys.stdin.buffer, *sizes.pop(), entry.pixel_format, duration_s)
    scenes = (compose(frame, canvases, entry.fit) for frame in frames)
    # The first frame is read now, so that an empty pipe never opens the board.
    return itertools.chain([next(scenes)], scenes)

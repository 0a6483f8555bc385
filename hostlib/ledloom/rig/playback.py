"""What `ledloom play` and the playlist share: from an entry's file or text to its scenes."""

import itertools
import logging
import math
import sys
from collections import UserDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError
from ..base.levels import Levels, RigLevels
from ..picture.files import NotAPicture, read_frames
from ..picture.fseq import is_fseq, read_fseq
from ..picture.picture import Picture, read_raw_frames
from ..picture.text import Banner, TextTooLong
from ..picture.video import OnWait, open_video
from ..rigfile import RigConfig
from ..rigfile.devices import Canvas, levels_on
from ..rigfile.service import Entry
from .pacing import Pacer
from .rig import Rig

_log = logging.getLogger(__name__)

_MOST_FRAMES = 20_000
# A file's frames are all kept, as levels of two bytes each.
MOST_KEPT_LEVELS = 1 << 24
# Faster text moves by several pixels at a time.
_MOST_STEPS_A_SECOND = 50
_LEAST_USUAL_SPEED, _USUAL_HEIGHTS_A_SECOND = 20, 2


class Scene(NamedTuple):
    """One frame as levels, by device name."""

    levels: Mapping[str, Levels]
    duration_s: float | None = None


def choose_canvases(config: RigConfig, names: Sequence[str]) -> list[Canvas]:
    """The displays and the devices of these names, or else all that show pictures."""
    if not (chosen := [*map(config.canvas, names)] or config.picture_canvases()):
        raise InputError(f"no device in {config.path} can show a picture; use `ledloom set`")
    return chosen


def scenes_of(
    entry: Entry, canvases: Sequence[Canvas], on_wait: OnWait | None = None
) -> Iterable[Scene]:
    """One pass. Whatever is wrong with its start is raised now, before anything is shown."""
    if entry.text is not None:
        return _Scrolling(entry.text, entry, canvases)
    if not entry.file:
        return _read_pipe(entry, canvases)
    if is_fseq(entry.file):
        return _read_sequence(entry.file, canvases, entry.offset or 0)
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


def play(rig: Rig, scenes: Iterable[Scene]) -> None:
    pacer = Pacer(rig, sends_early=True)
    try:
        for levels in pacer.on_time(scenes):
            for name, each in levels.items():
                rig[name].set_drawn(each)
            rig.show()
        rig.wait()
    finally:
        if dropped := pacer.dropped:
            _log.warning("Dropped %d frame(s), since the link or the host was too slow.", dropped)


class _Scrolling:
    """One pass of a text on each canvas, or a single scene if it has to scroll on none."""

    def __init__(self, text: str, entry: Entry, canvases: Sequence[Canvas]) -> None:
        font = str(entry.font) if entry.font else None
        banner = partial(Banner, text, colour=entry.colour, font=font, size=entry.font_size)
        self._banners = {each: banner(each.width, each.height) for each in canvases}
        usual = _USUAL_HEIGHTS_A_SECOND * max(each.height for each in canvases)
        self._pixels_a_second = entry.speed or max(usual, _LEAST_USUAL_SPEED)

    def __iter__(self) -> Iterator[Scene]:
        travel = max(banner.travel for banner in self._banners.values())
        step = math.ceil(self._pixels_a_second / _MOST_STEPS_A_SECOND)
        for moved in range(step, max(travel, 1) + step, step):
            levels: RigLevels = {}
            for canvas, banner in self._banners.items():
                levels |= canvas.levels_of_picture(banner.picture(moved))
            yield Scene(levels, step / self._pixels_a_second if travel else None)


class _Streamed:
    """Scenes that are read anew for each pass, so that none is kept.

    The first pass starts at once, so that an empty pipe or a bad file never opens the board.
    """

    def __init__(self, read: Callable[[], Iterator[Scene]]) -> None:
        self._read, scenes = read, read()
        self._started: Iterator[Scene] | None = itertools.chain([next(scenes)], scenes)

    def __iter__(self) -> Iterator[Scene]:
        started, self._started = self._started, None
        return started or self._read()


def _read_pipe(entry: Entry, canvases: Sequence[Canvas]) -> Iterable[Scene]:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("`-` takes raw frames from a pipe; see `ledloom play --help`")
    sizes = {entry.size or (canvas.width, canvas.height) for canvas in canvases}
    if len(sizes) > 1:
        raise InputError("the devices' layouts differ in size; give the frames' size with --size")
    duration_s = 1 / entry.fps if entry.fps else None
    frames = read_raw_frames(sys.stdin.buffer, *sizes.pop(), entry.pixel_format, duration_s)
    scenes = (Scene(levels_on(canvases, frame, entry.fit), frame.duration_s) for frame in frames)
    return _Streamed(lambda: scenes)


def _read_sequence(path: Path, canvases: Sequence[Canvas], offset: int) -> _Streamed:
    """An .fseq, whose channels from `offset` on fill the devices one after the other."""
    devices = [device for canvas in canvases for device in canvas.devices]
    ends = list(itertools.accumulate(device.settings.channels for device in devices))
    show = read_fseq(path)
    sources = show.sources(range(offset, offset + ends[-1]))

    def scenes() -> Iterator[Scene]:
        for samples in show.frames(sources):
            levels = {
                each.name: each.colour.levels(
                    samples[end - each.settings.channels : end], each.settings.max_level
                )
                for each, end in zip(devices, ends, strict=True)
            }
            yield Scene(levels, show.step_s)

    return _Streamed(scenes)


def read_file(
    path: Path, canvases: Sequence[Canvas], fit: str = "stretch", on_wait: OnWait | None = None
) -> Iterable[Scene]:
    """A picture, an animation or a video."""
    try:
        return read_scenes(path, canvases, fit)
    except NotAPicture as error:
        video = open_video(path, not_a_picture=error, on_wait=on_wait)
    width = max(canvas.width for canvas in canvases)
    height = max(canvas.height for canvas in canvases)

    def scenes() -> Iterator[Scene]:
        for frame in video.frames(width, height):
            yield Scene(_LazyLevels(canvases, frame, fit), frame.duration_s)

    return _Streamed(scenes)


def read_scenes(path: Path, canvases: Sequence[Canvas], fit: str = "stretch") -> list[Scene]:
    """Every frame of a file, so that damage shows at once and decoding never delays a frame."""
    frames = read_frames(path, most_frames=most_frames(canvases))
    return [Scene(levels_on(canvases, frame, fit), frame.duration_s) for frame in frames]


def most_frames(canvases: Sequence[Canvas]) -> int:
    """How many may be kept in memory."""
    return min(_MOST_FRAMES, MOST_KEPT_LEVELS // sum(each.channels for each in canvases))


class _LazyLevels(UserDict[str, Levels]):
    """They are worked out when they are read, so that a dropped frame costs little."""

    def __init__(self, canvases: Sequence[Canvas], frame: Picture, fit: str) -> None:
        self._work_out = partial(levels_on, canvases, frame, fit)

    @cached_property
    def data(self) -> RigLevels:  # type: ignore[override]
        return self._work_out()

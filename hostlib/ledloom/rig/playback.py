"""What `ledloom play` and the playlist share: from files and texts to frames that are on time."""

import itertools
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..base.errors import InputError
from ..base.levels import Levels, RigLevels
from ..picture.curves import Light
from ..picture.files import NotAPicture, read_frames
from ..picture.fseq import is_fseq, read_fseq
from ..picture.gif import Pixels, write_gif
from ..picture.picture import Picture
from ..picture.raw import read_raw_frames
from ..picture.text import Banner, TextTooLong
from ..picture.video import OnWait, open_video
from ..rigfile import RigConfig
from ..rigfile.devices import Canvas, DeviceConfig, fault_of_choice, levels_on
from ..rigfile.limits import within_limits
from ..rigfile.service import Entry
from .pacing import Pacer
from .rig import Rig

_log = logging.getLogger(__name__)

MOST_FRAMES = 20_000
# A file's frames are all kept, as levels of two bytes each.
MOST_KEPT_LEVELS = 1 << 24
# Faster text moves by several pixels at a time.
MOST_STEPS_A_SECOND = 50
_LEAST_USUAL_SPEED, _USUAL_HEIGHTS_A_SECOND = 20, 2

# In a GIF, for a frame that has no time of its own.
UNTIMED_FRAME_S = 0.04


class Scene(NamedTuple):
    """One frame as levels, by device name."""

    levels: Mapping[str, Levels]
    duration_s: float | None = None


class Scrolling:
    """One pass of a text on each canvas, or a single scene if it has to scroll on none."""

    def __init__(
        self,
        text: str,
        canvases: Sequence[Canvas],
        colour: tuple[int, int, int],
        pixels_a_second: float | None = None,
        font: str | None = None,
        size: int | None = None,
    ) -> None:
        self._banners = {
            each: Banner(text, each.width, each.height, colour=colour, font=font, size=size)
            for each in canvases
        }
        usual = _USUAL_HEIGHTS_A_SECOND * max(each.height for each in canvases)
        self._pixels_a_second = pixels_a_second or max(usual, _LEAST_USUAL_SPEED)

    def __iter__(self) -> Iterator[Scene]:
        travel = max(banner.travel for banner in self._banners.values())
        step = math.ceil(self._pixels_a_second / MOST_STEPS_A_SECOND)
        for moved in range(step, max(travel, 1) + step, step):
            levels: RigLevels = {}
            for canvas, banner in self._banners.items():
                levels |= canvas.levels_of_picture(banner.picture(moved))
            yield Scene(levels, step / self._pixels_a_second if travel else None)


def choose_canvases(config: RigConfig, names: Sequence[str]) -> list[Canvas]:
    """The displays and the devices of these names, or else all that show pictures."""
    chosen = [config.canvas(name) for name in dict.fromkeys(names)] or config.picture_canvases()
    if not chosen:
        raise InputError(f"no device in {config.path} can show a picture; use `ledloom set`")
    if problem := fault_of_choice(chosen):
        raise InputError(problem)
    return chosen


def compose(frame: Picture, canvases: Iterable[Canvas], fit: str = "stretch") -> Scene:
    return Scene(levels_on(canvases, frame, fit), frame.duration_s)


class Streamed:
    """Scenes that are read anew for each pass, so that none is kept.

    The first pass starts at once, which raises whatever is wrong with its start.
    """

    def __init__(self, read: Callable[[], Iterator[Scene]]) -> None:
        self._read, scenes = read, read()
        self._started: Iterator[Scene] | None = itertools.chain([next(scenes)], scenes)

    def __iter__(self) -> Iterator[Scene]:
        started, self._started = self._started, None
        return started or self._read()


def read_show(path: Path, canvases: Sequence[Canvas], offset: int = 0) -> Streamed:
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

    return Streamed(scenes)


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
            yield Scene(_Later(frame, canvases, fit), frame.duration_s)

    return Streamed(scenes)


class _Later(Mapping[str, Levels]):
    """Levels that are worked out when they are read, so that a dropped frame costs little."""

    def __init__(self, frame: Picture, canvases: Sequence[Canvas], fit: str) -> None:
        self._frame, self._canvases, self._fit = frame, canvases, fit

    @cached_property
    def _levels(self) -> Mapping[str, Levels]:
        return levels_on(self._canvases, self._frame, self._fit)

    def __getitem__(self, name: str) -> Levels:
        return self._levels[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._levels)

    def __len__(self) -> int:
        return len(self._levels)


def read_scenes(path: Path, canvases: Sequence[Canvas], fit: str = "stretch") -> list[Scene]:
    """Every frame of a file, so that damage shows at once and decoding never delays a frame."""
    frames = read_frames(path, most_frames=_most_frames(canvases))
    return [compose(frame, canvases, fit) for frame in frames]


def keep(scenes: Iterable[Scene], canvases: Sequence[Canvas]) -> list[Scene]:
    most = _most_frames(canvases)
    kept = [
        Scene(dict(each.levels), each.duration_s) for each in itertools.islice(scenes, most + 1)
    ]
    if len(kept) > most:
        raise InputError(f"a GIF of these devices may have {most:,} frames; play something shorter")
    return kept


def _most_frames(canvases: Sequence[Canvas]) -> int:
    return min(MOST_FRAMES, MOST_KEPT_LEVELS // sum(each.channels for each in canvases))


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


def film(
    config: RigConfig, canvases: Sequence[Canvas], scenes: Iterable[Scene], path: Path
) -> None:
    """Write a GIF of the light that `scenes` should give, on a rig that is dark otherwise."""
    dark = config.dark_frame()

    def pictures(scene: Scene) -> list[Pixels]:
        sent = within_limits(config, dark.with_levels(scene.levels)).levels
        light = {name: _seen(config.devices[name], sent[name]) for name in scene.levels}
        return [canvas.render(light) for canvas in canvases]

    write_gif(path, ((pictures(each), each.duration_s or UNTIMED_FRAME_S) for each in scenes))


def _seen(device: DeviceConfig, levels: Levels) -> Light:
    """A chain's full level is white, whatever its duty."""
    schedule = device.settings.schedule
    return device.settings.light(levels) / (schedule.duty if schedule else 1)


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

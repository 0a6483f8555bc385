"""The `[service]` table, whose playlist has the same entries as `ledloom play` takes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from ..base.table import Table, Value
from ..base.units import HERTZ, NUMBER, SECOND
from ..picture.colour import parse_rgb
from ..picture.curves import LINEAR
from ..picture.picture import FITS, PIXEL_FORMATS
from .devices import Canvas
from .inputs import read_names
from .leds import LedConfig, fault_of_name

_MOST_ENTRIES = 1000
_LONGEST_ENTRY_S = 86_400
_LARGEST_OFFSET = 99_999_999

DIMMER_STEPS = 1000
# For the dimmer's LED, in place of a device's name, which is never empty.
NO_DEVICE = ""


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A file, a text, or else raw frames from standard input."""

    origin: Value = field(compare=False, repr=False)
    file: Path | None
    text: str | None
    devices: tuple[str, ...]  # or displays; none stands for all that show pictures
    seconds: float | None
    loop: bool
    fit: str
    offset: int | None
    colour: tuple[int, int, int]
    speed: float | None
    font: Path | str | None  # a file, or the name of an installed one
    font_size: int | None
    size: tuple[int, int] | None
    pixel_format: str
    fps: float | None

    @property
    def name(self) -> str:
        return str(self.file) if self.file else f"the text {(self.text or '')[:40]!r}"

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(each for each in (self.file, self.font) if isinstance(each, Path))


class OnExit(StrEnum):
    """What the LEDs show once `ledloom serve` has ended."""

    KEEP = "keep"
    OFF = "off"
    DEFAULT = "default"


@dataclass(frozen=True)
class ServiceConfig:
    on_exit: OnExit = OnExit.KEEP
    play: tuple[Entry, ...] = ()
    dimmer_led: LedConfig | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """What the playlist reads. They need not exist yet."""
        return tuple(path for entry in self.play for path in entry.files)


def read_service(
    root: Table,
    canvases: Mapping[str, Canvas],
    leds: Sequence[LedConfig],
    gathered: Sequence[ServiceConfig] = (),
) -> ServiceConfig:
    # A board that is meant to go dark must not stay lit because another file has gathered it.
    asked = {each.on_exit for each in gathered}
    usual = next((each for each in (OnExit.OFF, OnExit.DEFAULT) if each in asked), OnExit.KEEP)
    table = root.table("service")
    on_exit, play, led = table.get("on_exit"), table.get("play"), table.get("dimmer_led")
    table.finish()
    if play and len(play.items()) > _MOST_ENTRIES:
        play.fail(f"a playlist may have {_MOST_ENTRIES} entries at most")
    return ServiceConfig(
        OnExit(on_exit.choice([choice.value for choice in OnExit])) if on_exit else usual,
        tuple(read_entry(item, canvases) for item in play.items()) if play else (),
        _read_dimmer_led(led, leds) if led else None,
    )


def read_entry(item: Value, canvases: Mapping[str, Canvas], *, is_piped: bool = False) -> Entry:
    if not isinstance(item.raw, dict):
        item.fail('each entry is a table, such as { file = "logo.png" } or { text = "Open" }')
    table = item.table()
    file, text, device, seconds, loop, fit, offset = map(
        table.get, ("file", "text", "device", "seconds", "loop", "fit", "offset")
    )
    color, colour, speed, font, font_size = of_text = [
        table.get(key) for key in ("color", "colour", "speed", "font", "font_size")
    ]
    size, pixel_format, fps = of_raw = [table.get(key) for key in ("size", "format", "fps")]
    table.finish()
    if bool(file) + bool(text) + is_piped != 1:
        table.fail("give either a `file` or a `text`")
    for values, applies, problem in (
        (of_text, text, "is for a text; leave it out for anything else"),
        (of_raw, is_piped, "is for raw frames on standard input; leave it out for anything else"),
        ([fit], not text, "is for a file; leave it out for a text"),
        ([offset], file, "skips channels of an .fseq; leave it out for anything else"),
        ([loop], not is_piped, "standard input cannot be repeated; give ffmpeg `-stream_loop -1`"),
        ([colour], not color, "is given twice, also as 'color'"),
    ):
        if not applies and (stray := next(filter(None, values), None)):
            stray.fail(problem)
    if file and isinstance(file.raw, str) and not file.text():
        file.fail("must name a file")
    return Entry(
        origin=item,
        file=file.path() if file else None,
        text=_read_text(text) if text else None,
        devices=read_names(device, canvases) if device else (),
        seconds=seconds.quantity(SECOND, 0.001, _LONGEST_ENTRY_S) if seconds else None,
        loop=loop.boolean() if loop else False,
        fit=fit.choice(FITS) if fit else "stretch",
        offset=offset.integer(0, _LARGEST_OFFSET) if offset else None,
        colour=_read_colour(given) if (given := color or colour) else (255, 255, 255),
        speed=speed.quantity(NUMBER, 0.1, 10_000) if speed else None,
        font=_read_font(font) if font else None,
        font_size=_read_font_size(font_size) if font_size else None,
        size=_read_size(size) if size else None,
        pixel_format=pixel_format.choice(PIXEL_FORMATS) if pixel_format else "rgb24",
        fps=_read_rate(fps) if fps else None,
    )


def _read_text(value: Value) -> str:
    # `Value.text` would refuse the joiners that Persian and emoji need.
    return value.raw if isinstance(value.raw, str) else value.text()


def _read_font(value: Value) -> Path | str:
    return value.path() if "/" in value.text() or value.path().is_file() else value.text()


def _read_font_size(value: Value) -> int:
    # Only here, so that reading a rig file does not load Pillow.
    from ..picture.text import LARGEST_FONT

    return value.integer(1, LARGEST_FONT)


def _read_colour(value: Value) -> tuple[int, int, int]:
    if not (colour := parse_rgb(value.text())):
        value.fail(f'must be a name such as "orange", or "#ff8000", not {value.text()[:60]!r}')
    return colour


def _read_size(value: Value) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d{0,5})[x×:]([1-9]\d{0,5})", value.text().lower())):
        value.fail(f"write width and height as in 64x32, not {value.text()!r}")
    return int(match[1]), int(match[2])


def _read_rate(value: Value) -> float:
    frames, slash, seconds = value.text().partition("/")
    rate_hz = (HERTZ.parse(frames) or 0) / ((NUMBER.parse(seconds) or math.inf) if slash else 1)
    if not 0.001 <= rate_hz <= 10_000:
        value.fail(f"must be a number from 0.001 to 10000, not {value.text()!r}")
    return rate_hz


def _read_dimmer_led(value: Value, leds: Sequence[LedConfig]) -> LedConfig:
    if not (name := value.text()):
        value.fail('must name an LED, such as "sign::dimmer"')
    if problem := fault_of_name(name):
        value.fail(f"the LED name {name!r} {problem}")
    if any(name in (led.name, led.multicolor_name) for led in leds):
        value.fail(f"the LED name {name!r} is taken by one of the rig's `leds`")
    return LedConfig(
        name=name,
        device=NO_DEVICE,
        part="dimmer",
        channels=(0,),
        max_level=DIMMER_STEPS,
        max_brightness=DIMMER_STEPS,
        brightness=0,
        trigger=None,
        settings=(),
        curve=LINEAR,
        fade_ms=0,
        intensity=DIMMER_STEPS,
    )

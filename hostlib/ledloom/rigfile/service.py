"""The `[service]` table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from ..parsing.table import Table, Value
from ..parsing.text import UNREADABLE
from ..parsing.units import NUMBER, SECOND
from ..picture.curves import LINEAR
from ..picture.picture import FITS
from .canvas import Canvas
from .inputs import read_names
from .leds import LedConfig, fault_of_name

MOST_ENTRIES = 1000
DIMMER_STEPS = 1000
# For the dimmer's LED, in place of a device's name, which is never empty.
NO_DEVICE = ""
_LONGEST_ENTRY_S = 86_400


class OnExit(StrEnum):
    """What the LEDs show once `ledloom serve` has ended."""

    KEEP = "keep"
    OFF = "off"
    DEFAULT = "default"


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One file or text of the playlist."""

    file: Path | None
    text: str = ""
    seconds: float | None
    devices: tuple[str, ...]  # or displays; none stands for all that show pictures
    fit: str = "stretch"
    colour: tuple[int, int, int] = (255, 255, 255)
    speed: float | None = None
    font: Path | str | None = None  # a file, or the name of an installed one
    font_size: int | None = None

    @property
    def name(self) -> str:
        return str(self.file) if self.file else f"the text {self.text[:40]!r}"

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(each for each in (self.file, self.font) if isinstance(each, Path))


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
    root: Table, canvases: Mapping[str, Canvas], leds: Sequence[LedConfig]
) -> ServiceConfig:
    table = root.table("service")
    on_exit, play, led = table.get("on_exit"), table.get("play"), table.get("dimmer_led")
    table.finish()
    if play and len(play.items()) > MOST_ENTRIES:
        play.fail(f"a playlist may have {MOST_ENTRIES} entries at most")
    return ServiceConfig(
        OnExit(on_exit.choice([choice.value for choice in OnExit])) if on_exit else OnExit.KEEP,
        tuple(_read_entry(item, canvases) for item in play.items()) if play else (),
        _read_dimmer_led(led, leds) if led else None,
    )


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
        channel=0,
        max_level=DIMMER_STEPS,
        max_brightness=DIMMER_STEPS,
        brightness=0,
        trigger=None,
        settings=(),
        curve=LINEAR,
        fade_ms=0,
        intensity=DIMMER_STEPS,
    )


def _read_entry(item: Value, canvases: Mapping[str, Canvas]) -> Entry:
    if not isinstance(item.raw, dict):
        item.fail('each entry is a table, such as { file = "logo.png" } or { text = "Open" }')
    table = item.table()
    file, text = table.get("file"), table.get("text")
    value = table.get("seconds")
    seconds = value.quantity(SECOND, 0.001, _LONGEST_ENTRY_S) if value else None
    devices = read_names(value, canvases) if (value := table.get("device")) else ()
    fit = table.get("fit")
    colour, speed, font, size = of_text = [
        table.get(key) for key in ("color", "speed", "font", "font_size")
    ]
    table.finish()
    if file and not text:
        if stray := next(filter(None, of_text), None):
            stray.fail("is for a text; leave it out for a file")
        if not file.text():
            file.fail("must name a file")
        fitted = fit.choice(FITS) if fit else Entry.fit
        return Entry(file=file.path(), seconds=seconds, devices=devices, fit=fitted)
    if file or not text:
        table.fail("an entry has either a `file` or a `text`")
    if fit:
        fit.fail("is for a file; leave it out for a text")
    return Entry(
        file=None,
        text=_read_text(text),
        seconds=seconds,
        devices=devices,
        colour=_read_colour(colour) if colour else Entry.colour,
        speed=speed.quantity(NUMBER, 0.1, 10_000) if speed else None,
        font=_read_font(font) if font else None,
        font_size=_read_font_size(size) if size else None,
    )


def _read_text(value: Value) -> str:
    # `Value.text` would refuse a no-break space, and the joiners that Persian and emoji need.
    return value.raw if isinstance(value.raw, str) and UNREADABLE not in value.raw else value.text()


def _read_font(value: Value) -> Path | str:
    return value.path() if "/" in value.text() or value.path().is_file() else value.text()


def _read_font_size(value: Value) -> int:
    # Only here and below, so that reading a rig file does not load Pillow.
    from ..picture.faces import LARGEST_FONT

    return value.integer(1, LARGEST_FONT)


def _read_colour(value: Value) -> tuple[int, int, int]:
    from PIL import ImageColor

    try:
        red, green, blue, *alpha = ImageColor.getrgb(value.text())
        if not alpha and max(red, green, blue) <= 255:
            return red, green, blue
    except ValueError:
        pass
    value.fail(f'must be a name such as "orange", or "#ff8000", not {value.text()[:60]!r}')

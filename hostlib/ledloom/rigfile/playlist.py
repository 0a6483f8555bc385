"""The key `service.play`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ..parsing.table import Value
from ..parsing.text import UNREADABLE
from ..parsing.units import NUMBER, SECOND
from ..picture.colour import parse_rgb
from ..picture.picture import FITS
from .canvas import Canvas
from .inputs import read_names

MOST_ENTRIES = 1000
_LONGEST_ENTRY_S = 86_400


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


def read_playlist(value: Value, canvases: Mapping[str, Canvas]) -> tuple[Entry, ...]:
    if len(value.items()) > MOST_ENTRIES:
        value.fail(f"a playlist may have {MOST_ENTRIES} entries at most")
    return tuple(_read_entry(item, canvases) for item in value.items())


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
    # Only here, so that reading a rig file does not load Pillow.
    from ..picture.faces import LARGEST_FONT

    return value.integer(1, LARGEST_FONT)


def _read_colour(value: Value) -> tuple[int, int, int]:
    if not (colour := parse_rgb(value.text())):
        value.fail(f'must be a name such as "orange", or "#ff8000", not {value.text()[:60]!r}')
    return colour

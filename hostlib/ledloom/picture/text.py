"""A line of text as the pictures that a display shows of it, and the fonts that draw it."""

import bisect
import contextlib
import functools
import itertools
import logging
import re
import subprocess
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont, features

from ..base.errors import InputError
from .picture import MOST_PIXELS, Picture

MOST_CHARACTERS = 4096
LARGEST_FONT = 2048
# Below this size, smoothed edges only blur the letters, and outlines lose their shapes.
_SMALLEST_SMOOTH_FONT = 16
_PIXEL_FONTS = {6: "4x6", 7: "5x7", 8: "5x8", 10: "6x10", 13: "6x13"}
_USUAL_FURTHER_FONTS = ("DejaVuSans.ttf", "NotoColorEmoji.ttf")
_COLOUR_TABLES = (b"CBDT", b"sbix", b"COLR")
_LARGEST_BITMAP = 256
_NO_CHARACTER = "\U0010ffff"
# In ems, for the spaces that are not as wide as the font's own.
_SPACES = {"\u2002": 1 / 2, "\u2003": 1, "\u2004": 1 / 3, "\u2005": 1 / 4, "\u2006": 1 / 6}
_SPACES |= {"\u2007": 0.55, "\u2009": 1 / 5, "\u200a": 1 / 10, "\u202f": 1 / 5, "\u3000": 1}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Face:
    font: ImageFont.FreeTypeFont
    is_coloured: bool = False
    scale: float = 1  # for colour bitmaps, which come in one large size

    @property
    def size(self) -> float:
        return self.font.size * self.scale

    @property
    def mode(self) -> str:
        if self.is_coloured:
            return "RGBA"
        return "1" if self.size < _SMALLEST_SMOOTH_FONT else "L"

    @property
    def shapes(self) -> bool:
        """Whether it joins letters, and orders those that run from right to left."""
        return self.font.layout_engine == ImageFont.Layout.RAQM

    def box(self, text: str) -> tuple[int, ...]:
        """From the start of the baseline, and before `scale`."""
        return tuple(map(int, self.font.getbbox(text, self.mode, anchor="ls")))

    def has(self, letter: str) -> bool:
        def drawn(text: str) -> tuple[object, ...]:
            mask = self.font.getmask(text, self.mode)
            return mask.size, mask.histogram(), mask.getprojection()

        if letter in " ?" or drawn(letter) != drawn(_NO_CHARACTER):
            return True
        # A BDF font draws one of its own characters in place of a missing one.
        path = self.font.path
        is_bdf = isinstance(path, str) and path.lower().endswith(".bdf")
        listed = rb"ENCODING %d\s" % ord(letter)
        return is_bdf and bool(re.search(listed, Path(str(path)).read_bytes()))


def face_for(font: str | None, text: str, height: int, size: int | None) -> Face:
    """Without a `size`, it is as large as lets `text` fit. A bitmap font keeps its own size."""
    if not font and (size or height) < _SMALLEST_SMOOTH_FONT:
        own = max((each for each in _PIXEL_FONTS if each <= (size or height)), default=6)
        path = Path(__file__).with_name("fonts") / f"{_PIXEL_FONTS[own]}.pcf.gz"
        return Face(ImageFont.truetype(path, own))
    coloured, bitmaps = _kind_of(font) if font else (False, [])
    if bitmaps and coloured:
        face = Face(_load(font, bitmaps[-1]), True)
        _, top, _, bottom = face.box(text)
        return Face(face.font, True, min(size or height, height) / max(bottom - top, 1))
    if bitmaps:
        fitting = (each for each in bitmaps if each <= (size or height))
        return Face(_load(font, max(fitting, default=bitmaps[0])))

    def ink_height(size: int) -> int:
        # With a capital, so that a text of dots or dashes does not become huge.
        _, top, _, bottom = Face(_load(font, size), coloured).box("H" + "".join(set(text)))
        return bottom - top

    sizes = range(1, min(3 * height, LARGEST_FONT) + 1)
    return Face(_load(font, size or max(bisect.bisect(sizes, height, key=ink_height), 1)), coloured)


def _further_fonts(letter: str) -> Iterator[str]:
    """Installed fonts that may have `letter`."""
    for name in _USUAL_FURTHER_FONTS[:: -1 if ord(letter) >= 0x1F000 else 1]:
        with contextlib.suppress(InputError):
            _kind_of(name)
            yield name
    with contextlib.suppress(OSError, subprocess.SubprocessError, InputError):
        asking = ["fc-match", "--format=%{file}", f":charset={ord(letter):x}"]
        if path := subprocess.check_output(asking, text=True, timeout=30):
            _kind_of(path)
            yield path


@functools.cache
def _kind_of(font: str) -> tuple[bool, list[int]]:
    """Whether it has colours, and its sizes if it has only bitmaps."""
    loaded = {}
    for size in (LARGEST_FONT, *range(1, _LARGEST_BITMAP)):
        try:
            loaded[size] = ImageFont.truetype(font, size)
        except OSError as error:
            if "pixel size" not in str(error):
                break
        if LARGEST_FONT in loaded:
            break
    if not loaded:
        raise InputError(f"cannot use the font {font}; give a TrueType, OpenType, BDF or PCF file")
    with Path(str(next(iter(loaded.values())).path)).open("rb") as file:
        tables = file.read(512)
    is_coloured = any(table in tables for table in _COLOUR_TABLES)
    return is_coloured, [size for size in loaded if size != LARGEST_FONT]


def _load(font: str | None, size: int) -> ImageFont.FreeTypeFont:
    face = ImageFont.truetype(font, size) if font else ImageFont.load_default(size)
    if not isinstance(face, ImageFont.FreeTypeFont):
        raise InputError("text needs a Pillow that was built with FreeType; install its wheel")
    return face


class TextTooLong(InputError):
    pass


class _Run(NamedTuple):
    face: Face | None  # None for spaces
    text: str


class Banner:
    """`text` for a display of that size. Without a `size`, it is as high as the display allows."""

    def __init__(
        self,
        text: str,
        width: int,
        height: int,
        *,
        colour: tuple[int, int, int],
        font: str | None = None,
        size: int | None = None,
    ) -> None:
        if len(text) > MOST_CHARACTERS:
            raise TextTooLong(f"the text has {len(text)} characters; {MOST_CHARACTERS} is the most")
        text = unicodedata.normalize("NFC", " ".join(text.expandtabs(1).splitlines()))
        text = "".join(" " if each.isspace() and each not in _SPACES else each for each in text)
        self._width, self._height, self._colour = width, height, colour
        ways = [
            way for each in text if (way := unicodedata.bidirectional(each)) in ("L", "R", "AL")
        ]
        self._is_right_to_left = bool(ways) and ways[0] != "L"
        if set(ways) - {"L"} and not features.check("raqm"):
            raise InputError("right-to-left text needs FriBiDi; run `sudo apt install libfribidi0`")
        self._main, self._runs = _runs_of(text, font, height, size)
        self._boxes = {run: self._box_of(run.face, run.text) for run in self._runs if run.face}

    def _box_of(self, face: Face, text: str) -> tuple[int, int, int, int]:
        left, top, right, bottom = face.box(text)
        left, right = min(left, 0), max(right, round(face.font.getlength(text, face.mode)))
        # Pillow draws each letter whole, however little is shown, in up to twice as many pixels.
        if (right - left) * max(self._height, (bottom - top) / 2) > MOST_PIXELS / 4:
            raise TextTooLong("the text is too long at this size; shorten it, or use a smaller one")
        return left, top, right, bottom

    @functools.cached_property
    def _ink(self) -> NDArray[np.uint8]:
        """Drawn only once it is shown, so that a text can be checked for less."""
        main, runs, height = self._main, self._runs, self._height
        _, top, _, bottom = main.box("".join(run.text for run in runs if run.face is main) or "H")
        baseline = (height - round((bottom + top) * main.scale)) // 2
        parts = [self._draw(run, main, baseline) for run in runs]
        parts = parts[:: -1 if self._is_right_to_left else 1]
        ink = np.hstack([np.zeros((height, 0, 4), np.uint8), *parts])
        # The room beside the first and the last letter must not make a text scroll.
        inked = np.flatnonzero(ink[..., 3].any(axis=0))
        return ink[:, inked[0] : inked[-1] + 1] if inked.size else ink[:, :0]

    @property
    def travel(self) -> int:
        """The pixels from entering at one side to having left; 0 if the text fits as it is."""
        length = self._ink.shape[1]
        return length + self._width if length > self._width else 0

    def picture(self, moved: int) -> Picture:
        """After scrolling by `moved` pixels. A text that fits stays in the middle."""
        length = self._ink.shape[1]
        left = moved - length if self._is_right_to_left else self._width - moved
        left = left if self.travel else (self._width - length) // 2
        pixels = np.zeros((self._height, self._width, 4), np.uint8)
        if (start := max(left, 0)) < (end := min(left + length, self._width)):
            pixels[:, start:end] = self._ink[:, start - left : end - left]
        return Picture.of_array(pixels)

    def _draw(self, run: _Run, main: Face, baseline: int) -> NDArray[np.uint8]:
        face, text, height = *run, self._height
        if not face:
            width = sum(max(round(_SPACES[each] * main.size), 1) for each in text)
            return np.zeros((height, width, 4), np.uint8)
        left, top, right, bottom = self._boxes[run]
        # Another font's letters may reach further than the main one's.
        if face is not main or bottom - top > height >= -top:
            baseline = max(min(baseline, height - bottom), -top)
        if face.scale != 1:
            baseline = (round(height / face.scale) - bottom - top) // 2
        ink = Image.new("RGBA", (right - left, round(height / face.scale)), (*self._colour, 0))
        pen = ImageDraw.Draw(ink)
        pen.fontmode = "1" if face.mode == "1" else "L"
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            pen.text(
                (-left, baseline),
                text,
                self._colour,
                face.font,
                anchor="ls",
                embedded_color=face.is_coloured,
                direction=("rtl" if self._is_right_to_left else "ltr") if face.shapes else None,
            )
        if face.scale != 1 and ink.width:
            ink = ink.resize((max(round(ink.width * face.scale), 1), height), Image.Resampling.BOX)
        return np.asarray(ink).reshape(height, -1 if ink.width else 0, 4)


def _runs_of(text: str, font: str | None, height: int, size: int | None) -> tuple[Face, list[_Run]]:
    """The main font, and the text in stretches that one font draws."""
    letters = [each for each in dict.fromkeys(text) if not (each.isspace() or _is_unseen(each))]
    trial = face_for(font, "H", height, size)
    fonts = {each: font if trial.has(each) else _font_with(each, font) for each in letters}
    if missing := "".join(each for each in letters if fonts[each] == font and not trial.has(each)):
        _warn_of(missing[:40])

    def letters_in(name: str | None) -> str:
        return "".join(each for each in letters if fonts[each] == name)

    # A word must not change its font for one accent, so a further font takes all that it can.
    for name in dict.fromkeys(fonts.values()):
        if not font and name and (size or height) >= _SMALLEST_SMOOTH_FONT:
            other = face_for(name, "H", height, size)
            if not other.is_coloured and all(map(other.has, letters_in(None))):
                font = name
                fonts = {each: own or name for each, own in fonts.items()}
    faces = {font: (main := face_for(font, letters_in(font), height, size))}
    for name in set(fonts.values()) - {font}:
        faces[name] = face_for(name, letters_in(name), height, size)

    chosen: list[tuple[Face | None, str]] = []
    face = main
    for each in text:
        if each in fonts and not (unicodedata.combining(each) and face.has(each)):
            face = faces[fonts[each]]
        elif each == " " and face.is_coloured:
            face = main
        if not _is_unseen(each) or (face.shapes and each != "\xad"):
            chosen.append((None if each in _SPACES else face, each))
    groups = itertools.groupby(chosen, key=lambda pair: pair[0])
    return main, [_Run(face, "".join(each for _, each in pairs)) for face, pairs in groups]


@functools.lru_cache(maxsize=1024)
def _warn_of(missing: str) -> None:
    """Once, since a playlist sets its texts again in each round."""
    _log.warning("The fonts cannot draw %r; install one that can, or give --font.", missing)


def _font_with(letter: str, otherwise: str | None) -> str | None:
    found = (name for name in _further_fonts(letter) if face_for(name, "H", 32, 32).has(letter))
    return next(found, otherwise)


def _is_unseen(letter: str) -> bool:
    """Format characters and variation selectors only steer their neighbours."""
    return unicodedata.category(letter) == "Cf" or "VARIATION SEL" in unicodedata.name(letter, "")

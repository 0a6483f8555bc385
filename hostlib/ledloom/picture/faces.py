"""Fonts: the default for each size, and further ones for the characters that a font lacks."""

import bisect
import contextlib
import functools
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from PIL import ImageFont

from ..base.errors import InputError

LARGEST_FONT = 2048
# Below this size, smoothed edges only blur the letters, and outlines lose their shapes.
SMALLEST_SMOOTH_FONT = 16
_PIXEL_FONTS = {6: "4x6", 7: "5x7", 8: "5x8", 10: "6x10", 13: "6x13"}
_USUAL_FURTHER_FONTS = ("DejaVuSans.ttf", "NotoColorEmoji.ttf")
_COLOUR_TABLES = (b"CBDT", b"sbix", b"COLR")
_LARGEST_BITMAP = 256
_NO_CHARACTER = "\U0010ffff"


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
        return "1" if self.size < SMALLEST_SMOOTH_FONT else "L"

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
    if not font and (size or height) < SMALLEST_SMOOTH_FONT:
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


def further_fonts(letter: str) -> Iterator[str]:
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

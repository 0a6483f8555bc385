"""A line of text, as the pictures that a display shows of it."""

import bisect
import contextlib
import logging
import unicodedata
import warnings

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..errors import InputError
from .picture import MOST_PIXELS, Picture

MOST_CHARACTERS = 4096
LARGEST_FONT = 2048
# Below this size, smoothed edges only blur the letters.
_SMALLEST_SMOOTH_FONT = 16
# Pillow's own font has little more than ASCII, and most systems have this one.
_FULLER_FONT = "DejaVuSans.ttf"
_NO_CHARACTER = "\U0010ffff"

_log = logging.getLogger(__name__)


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
            raise InputError(f"the text has {len(text)} characters, and may have {MOST_CHARACTERS}")
        text = unicodedata.normalize("NFC", " ".join(text.expandtabs(1).splitlines()))
        self._width, self._height, self._colour = width, height, colour
        if not font and _missing(_load(None, _SMALLEST_SMOOTH_FONT), text):
            with contextlib.suppress(OSError):
                font = str(ImageFont.truetype(_FULLER_FONT).path)

        def ink_height(size: int) -> int:
            # With a capital, so that a text of dots or dashes does not become huge.
            _, top, _, bottom = _ink_box(_load(font, size), "H" + "".join(set(text)))
            return bottom - top

        sizes = range(1, min(3 * height, LARGEST_FONT) + 1)
        face = _load(font, size or max(bisect.bisect(sizes, height, key=ink_height), 1))
        if missing := _missing(face, text):
            _log.warning("The font cannot draw %r; --font chooses another.", missing[:40])
        left, top, right, bottom = _ink_box(face, text)
        # Pillow draws each letter whole, however little is shown, in up to twice as many pixels.
        if (right - left) * max(height, (bottom - top) / 2) > MOST_PIXELS:
            raise InputError("the text is too long at this size; shorten it, or lower --font-size")
        ink = Image.new("L", (right - left, height))
        pen = ImageDraw.Draw(ink)
        pen.fontmode = _mode(face)
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            pen.text((-left, (height - bottom - top) // 2), text, 255, face)
        # The room beside the first and the last letter must not make a text scroll.
        first, _, end, _ = ink.getbbox() or (0, 0, 0, 0)
        self._ink = np.asarray(ink).reshape(height, right - left)[:, first:end]

    @property
    def travel(self) -> int:
        """The pixels from entering at the right to having left; 0 if the text fits as it is."""
        length = self._ink.shape[1]
        return length + self._width if length > self._width else 0

    def picture(self, moved: int) -> Picture:
        """After scrolling by `moved` pixels. A text that fits stays in the middle."""
        length = self._ink.shape[1]
        left = self._width - moved if self.travel else (self._width - length) // 2
        pixels = np.zeros((self._height, self._width, 4), np.uint8)
        pixels[..., :3] = self._colour
        if (start := max(left, 0)) < (end := min(left + length, self._width)):
            pixels[:, start:end, 3] = self._ink[:, start - left : end - left]
        return Picture.of_array(pixels)


def _load(font: str | None, size: int) -> ImageFont.FreeTypeFont:
    try:
        face = ImageFont.truetype(font, size) if font else ImageFont.load_default(size)
    except OSError as error:
        raise InputError(
            f"cannot use the font {font} at {size} pixels ({error}); give a TrueType or OpenType "
            "file, or a bitmap font with its own --font-size"
        ) from None
    if not isinstance(face, ImageFont.FreeTypeFont):
        raise InputError("text needs a Pillow that was built with FreeType; install its wheel")
    return face


def _mode(face: ImageFont.FreeTypeFont) -> str:
    return "1" if face.size < _SMALLEST_SMOOTH_FONT else "L"


def _ink_box(face: ImageFont.FreeTypeFont, text: str) -> tuple[int, ...]:
    return tuple(map(int, face.getbbox(text, _mode(face))))


def _missing(face: ImageFont.FreeTypeFont, text: str) -> str:
    placeholder = bytes(face.getmask(_NO_CHARACTER))
    letters = (letter for letter in dict.fromkeys(text) if not letter.isspace())
    return "".join(each for each in letters if bytes(face.getmask(each)) == placeholder)

"""Text at small sizes, and in any language."""

import string

import numpy as np
import pytest
from PIL import features

from ledloom import InputError
from ledloom.picture.text import Banner

BDF = """STARTFONT 2.1
FONT tiny
SIZE 3 75 75
FONTBOUNDINGBOX 2 3 0 0
STARTPROPERTIES 5
PIXEL_SIZE 3
FONT_ASCENT 3
FONT_DESCENT 0
CHARSET_REGISTRY "ISO10646"
CHARSET_ENCODING "1"
ENDPROPERTIES
CHARS 1
STARTCHAR L
ENCODING 76
SWIDTH 1000 0
DWIDTH 3 0
BBX 2 3 0 0
BITMAP
80
80
C0
ENDCHAR
ENDFONT
"""


def drawn(text, height=16, width=200, moved=0, **options):
    banner = Banner(text, width, height, colour=(255, 255, 255), **options)
    return banner.picture(moved).rows(0, height)


def ink(text, height=16, **options):
    alpha = drawn(text, height, **options)[..., 3]
    columns = np.flatnonzero(alpha.any(axis=0))
    return alpha[:, columns[0] : columns[-1] + 1]


@pytest.mark.parametrize("height", [7, 8])
def test_all_letters_and_digits_differ(height):
    shapes = [ink(each, height) for each in string.ascii_letters + string.digits]
    assert len({(shape.shape, shape.tobytes()) for shape in shapes}) == 62


def test_a_bitmap_font_keeps_its_size(tmp_path, caplog):
    (font := tmp_path / "tiny.bdf").write_text(BDF)
    shape = ink("L", 32, font=str(font)) > 0
    assert shape[shape.any(axis=1)].tolist() == [[1, 0], [1, 0], [1, 1]]
    assert not caplog.text


@pytest.mark.parametrize("height", [8, 16])
def test_spaces_and_format_characters_have_their_width(height, caplog):
    assert np.array_equal(ink("H\xa0H", height), ink("H H", height))
    for unseen in "\u200b\u2060\ufeff\xad\ufe0f\u200e":
        assert np.array_equal(ink(f"H{unseen}H", height), ink("HH", height))
    widths = [ink(f"H{space}H", height).shape[1] for space in ("", "\u2009", "\u2002", "\u2003")]
    assert widths == sorted(set(widths))
    assert not caplog.text


@pytest.mark.parametrize("font", [None, "NotoColorEmoji.ttf"])
def test_a_colour_emoji_is_scaled_and_keeps_its_colours(font, caplog):
    pixels = drawn("\U0001f600", font=font)
    red, _, blue = pixels[pixels[..., 3] == 255][:, :3].mean(axis=0)
    assert pixels[..., 3].any(axis=1).sum() >= 14 and red > 2 * blue
    assert not caplog.text


def test_hebrew_runs_and_scrolls_from_right_to_left(monkeypatch):
    shin, vav = "\u05e9", "\u05d5"
    wide = ink(shin)
    assert np.abs(ink(shin + vav)[:, -wide.shape[1] :].astype(int) - wide).mean() < 30
    entering = drawn(shin * 9, width=20, moved=5)[..., 3]
    assert entering[:, :5].any() and not entering[:, 5:].any()
    monkeypatch.setattr(features, "check", lambda name: False)
    with pytest.raises(InputError, match="apt install libfribidi0"):
        drawn(shin)

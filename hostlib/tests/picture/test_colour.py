"""The colour path, against the standards' formulas written out again."""

import numpy as np
import pytest

from ledloom import InputError
from ledloom.base.table import parse_toml
from ledloom.picture.colour import read_colour
from ledloom.picture.curves import SRGB
from ledloom.picture.layout import read_layout

RGB = 'layout = { width = 2, colors = "GRB" }\n'


def srgb(v):
    return v / 12.92 if v <= 0.04045 else ((v + 0.055) / 1.055) ** 2.4


def cie1931(v):
    return 100 * v * 27 / 24389 if 100 * v <= 8 else ((100 * v + 16) / 116) ** 3


@pytest.fixture
def colour_of(tmp_path):
    def read(text, channels=6):
        table = parse_toml(text, tmp_path / "rig.toml")
        return read_colour(table, read_layout(table, channels, channels), channels)

    return read


def at_full(colour):
    return colour.levels(np.full(6, 255, np.uint8), 1000).tolist()


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("", srgb),
        ('curve = "CIE1931"', cie1931),
        ('curve = "linear"', lambda v: v),
        ("curve = 2.2", lambda v: v**2.2),
        ('curve = "2.8"', lambda v: v**2.8),
    ],
)
@pytest.mark.parametrize(
    ("sample", "max_level"), [("u1", 255), ("u1", 4095), ("<u2", 65535), (">u2", 4095)]
)
def test_every_sample_gives_the_nearest_level(colour_of, text, formula, sample, max_level):
    top = np.iinfo(sample).max
    levels = colour_of(text, top + 1).levels(np.arange(top + 1).astype(sample), max_level)
    assert levels.dtype == np.uint16
    assert levels.tolist() == [round(formula(v / top) * max_level) for v in range(top + 1)]


def test_encoding_undoes_decoding():
    samples = np.arange(256, dtype=np.uint8)
    assert SRGB.encode(SRGB.decode(samples)).tolist() == samples.tolist()


def test_the_gains_multiply_in_linear_light(colour_of):
    colour = colour_of(
        RGB + 'brightness = "50 %"\nwhite_balance = { red = 0.8, blue = "60%" }\n'
        "correction = { 4 = 0.5 }"
    )
    assert at_full(colour) == [500, 400, 300, 500, 200, 300]
    assert colour.levels(np.full(6, 188, np.uint8), 1000)[0] == round(srgb(188 / 255) * 500)


def test_channels_outside_the_layout_still_take_network_input(colour_of):
    assert at_full(colour_of("layout = { width = 2 }")) == [1000] * 6


@pytest.mark.parametrize(
    "content", ["channel,factor\n1,0.9\n5,25%\n", "Channel;Factor\r\n1;0,9\r\n5;25,0 %\r\n"]
)
def test_correction_can_come_from_a_spreadsheet(colour_of, tmp_path, content):
    (tmp_path / "dots.csv").write_text(content)
    assert at_full(colour_of('correction = "dots.csv"')) == [1000, 900, 1000, 1000, 1000, 250]


@pytest.mark.parametrize(
    ("rows", "message"),
    [("1,0,9", "more cells"), ("1,90", "factor from 0 to 1"), ("1,1\n1,1", "given twice")],
)
def test_a_faulty_correction_table_is_refused(colour_of, tmp_path, rows, message):
    (tmp_path / "dots.csv").write_text(f"channel,factor\n{rows}\n")
    with pytest.raises(InputError, match=rf"dots.csv, line \d: .*{message}"):
        colour_of('correction = "dots.csv"')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('curve = "cie"', "did you mean 'cie1931'"),
        ("curve = 0", "from 0.2 to 5"),
        ("brightness = 50", 'percentage such as "80 %"'),
        ('brightness = "120%"', "from 0 to 1"),
        ("brightness = nan", "from 0 to 1"),
        ("brightness = true", "not True"),
        ("white_balance = { red = 0.5 }", "no channel is red"),
        (RGB + "white_balance = { gren = 0.5 }", "did you mean 'green'"),
        (RGB + "white_balance = [1, 1, 1]", "red = 1"),
        ("correction = { 6 = 0.5 }", "from 0 to 5"),
        ("correction = { 1 = 0.5, 01 = 1 }", "given twice"),
        ("correction = [0.5]", "table by channel"),
    ],
)
def test_a_bad_colour_key_is_refused(colour_of, text, message):
    with pytest.raises(InputError, match=message):
        colour_of(text)

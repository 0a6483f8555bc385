"""Where each channel is, for grids, tiles and maps."""

import random
import subprocess
import sys

import numpy as np
import pytest

from ledloom import InputError
from ledloom.base.table import parse_toml
from ledloom.picture.layout import UNUSED, read_layout
from ledloom.rigfile import loads

MAP = "channel,x,y,color\n0,2,0,R\n1,2,0,G\n5,0,1,W\n"
MAPPED = {0: (2, 0, 0), 1: (2, 0, 1), 5: (0, 1, 3)}


@pytest.fixture
def layout_of(tmp_path):
    def read(keys, channels=64):
        text = f"layout = {{ {keys} }}" if keys else ""
        return read_layout(parse_toml(text, tmp_path / "rig.toml"), channels, channels)

    return read


@pytest.fixture
def map_of(tmp_path, layout_of):
    def read(content, keys=""):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "map.csv").write_bytes(data)
        return layout_of(f'map = "map.csv"{keys}')

    return read


def wiring(layout):
    """The channel at each pixel, as the viewer sees them."""
    grid = np.full((layout.height, layout.width), UNUSED)
    for channel in np.flatnonzero(layout.x != UNUSED):
        grid[layout.y[channel], layout.x[channel]] = channel
    return grid.tolist()


def places(layout):
    used = np.flatnonzero(layout.x != UNUSED)
    return {
        channel: (layout.x[channel], layout.y[channel], layout.colour[channel]) for channel in used
    }


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", [[0, 1, 2], [3, 4, 5]]),
        (", serpentine = true", [[0, 1, 2], [5, 4, 3]]),
        (", rotate = 90", [[4, 2, 0], [5, 3, 1]]),
        (", rotate = 180", [[5, 4, 3], [2, 1, 0]]),
        (", rotate = 270", [[1, 3, 5], [0, 2, 4]]),
        (", rotate = -90", [[1, 3, 5], [0, 2, 4]]),
        (', flip = "horizontal"', [[2, 1, 0], [5, 4, 3]]),
        (', flip = "Vertical"', [[3, 4, 5], [0, 1, 2]]),
        (', rotate = 90, flip = "horizontal"', [[0, 2, 4], [1, 3, 5]]),
        (', rotate = 90, flip = "horizontal", serpentine = true', [[0, 3, 4], [1, 2, 5]]),
    ],
)
def test_a_grid_is_wired_as_its_keys_say(layout_of, keys, expected):
    assert wiring(layout_of(f"width = 3, height = 2{keys}")) == expected


@pytest.mark.parametrize(
    ("tiles", "expected"),
    [
        ("", [[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 12, 13], [10, 11, 14, 15]]),
        (
            ", serpentine = true, rotate = [0, 0, 180, 180]",
            [[0, 1, 4, 5], [2, 3, 6, 7], [15, 14, 11, 10], [13, 12, 9, 8]],
        ),
        (", rotate = 90", [[2, 0, 6, 4], [3, 1, 7, 5], [10, 8, 14, 12], [11, 9, 15, 13]]),
    ],
)
def test_tiles_are_filled_one_after_another(layout_of, tiles, expected):
    keys = f"width = 4, height = 4, tiles = {{ width = 2, height = 2{tiles} }}"
    assert wiring(layout_of(keys)) == expected


def test_a_turned_display_states_its_tiles_as_they_are_seen(layout_of):
    upright = layout_of("width = 6, height = 4, tiles = { width = 3, height = 2 }")
    turned = layout_of("width = 4, height = 6, rotate = 90, tiles = { width = 2, height = 3 }")
    assert wiring(turned) == np.rot90(wiring(upright), -1).tolist()


@pytest.mark.parametrize(
    ("device", "size"),
    [
        ('chip = "IS31FL3236A", address = 0x3C', (36, 1)),
        ('chip = "IS31FL3746A", address = 0x60', (18, 4)),
        ('chip = "generic", outputs = 8, chips = 9', (72, 1)),
        ('chip = "IS31BL3212"', (1, 1)),
    ],
)
def test_without_a_layout_channels_form_a_row_or_the_parts_own_matrix(device, size):
    layout, channels = loads(f"devices.a = {{ {device} }}").devices["a"].layout, size[0] * size[1]
    assert (layout.width, layout.height, layout.declared) == (*size, False)
    assert np.ravel(wiring(layout)).tolist() == list(range(channels))


@pytest.mark.parametrize(
    ("colors", "expected"),
    [
        ("RGB", [0.5, 0.25, 1, 0]),
        ("grb", [0.25, 0.5, 1, 0]),
        ("BXGR", [1, 0, 0.25, 0.5]),
        ("RGBW", [0.25, 0, 0.75, 0.25]),
        ("W", [0.2126 * 0.5 + 0.7152 * 0.25 + 0.0722, 0, 0, 0]),
    ],
)
def test_each_channel_takes_its_colour_of_the_pixel(layout_of, colors, expected):
    layout = layout_of(f'width = 1, colors = "{colors}"', 4)
    assert layout.sample(np.array([[[0.5, 0.25, 1.0]]])) == pytest.approx(expected)


@pytest.mark.parametrize("colors", ["GRB", "WRGB"])
def test_rendering_gives_back_the_picture(layout_of, colors):
    layout = layout_of(f'width = 2, height = 2, colors = "{colors}", rotate = 90')
    light = np.array([[[1, 0, 0], [0, 0.2159, 0]], [[0, 0, 1], [1, 1, 0.2159]]])
    expected = [[[255, 0, 0], [0, 128, 0]], [[0, 0, 255], [255, 255, 128]]]
    assert layout.render(layout.sample(light)).tolist() == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('width = 8, height = 8, colors = "RGB"', "need 192 channels, and the device has 64"),
        ("width = 65536, height = 65536", "the device has 64"),
        ("width = 0", "from 1 to"),
        ("height = 2", "'width' is missing"),
        ('width = 2, colors = "RGY"', "no colour order"),
        ('width = 2, colors = "X"', "no colour order"),
        ('width = 2, colours = "RGB"', "did you mean 'colors'"),
        ("width = 2, rotate = 45", "0, 90, 180 or 270"),
        ("width = 5, tiles = { width = 2, height = 1 }", "do not fill"),
        ("width = 6, tiles = { width = 2, height = 1, rotate = [0, 90] }", "each of the 3 tiles"),
        ('map = "absent.csv"', "cannot read the map"),
        ('map = "absent.csv", serpentine = true', "serpentine: unknown key"),
    ],
)
def test_a_layout_that_cannot_be_is_refused(layout_of, keys, message):
    with pytest.raises(InputError, match=message):
        layout_of(keys)


def test_a_map_places_the_channels_that_it_lists(map_of):
    layout = map_of(MAP)
    assert (layout.width, layout.height, places(layout)) == (3, 2, MAPPED)
    assert map_of(MAP, ", width = 10").width == 10
    assert places(map_of("y,x,channel\n1,0,7\n")) == {7: (0, 1, 3)}


@pytest.mark.parametrize(
    "content",
    [
        MAP.encode("utf-8-sig"),
        MAP.encode("utf-16"),
        MAP.replace("\n", "\r\n"),
        MAP.replace("\n", "\r"),
        MAP.upper(),
        MAP.replace(",", ";"),
        MAP.replace(",", "\t"),
        MAP.replace(",", " , "),
        MAP.replace("\n", ",,\n\n,,,\n"),
        "sep=;\n" + MAP.replace(",", ";"),
        ("Façade, Süd\n\n" + MAP + "# end\n").encode("cp1252"),
        'Channel,X,Y,Colour,Note\n0,2.0,0,red,"a, b"\n"1",2,0,Green,\n5,0,1,w\n',
        "# channel,x,y,color\n0.0e+00,2.000000e+00,0,R\n1e0,2,0.000,G\n5,0,1,W\n",
    ],
)
def test_a_map_reads_the_same_however_it_was_saved(map_of, content):
    assert places(map_of(content)) == MAPPED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,2,0\n", "line 1: no header row"),
        ("channel,x,y\n", "places no channel"),
        (MAP + "1,0,0,B\n", "line 5: channel 1 is already placed on line 3"),
        (MAP + "64,0,0,B\n", "line 5: channel must be a whole number from 0 to 63"),
        (MAP + "6,-1,0,B\n", "line 5: x must be"),
        (MAP + "6,1.5,0,B\n", "line 5: x must be"),
        (MAP + "6,1.000,0,B\n", "line 5: x must be"),
        (MAP + "6,1,,B\n", "line 5: y must be"),
        (MAP + "#REF!,1,0,B\n", "line 5: channel must be"),
        (MAP + "6,1,0\n", "line 5: color must be"),
        (MAP + "6,1,0,pink\n", "line 5: color must be"),
        (MAP + "6,1,0,B,7\n", "line 5: this row has more cells"),
        (MAP + '6,1,0,"B\n7,1,0,G\n', "quotation marks"),
        (MAP.replace("color", "colr"), "did you mean 'color'"),
        (MAP.replace("color", "x"), "two columns are named 'x'"),
        (MAP + "6,60000,60000,B\n", "use coarser coordinates"),
        pytest.param(MAP + "#" * (4 << 20), "4 MiB at most", id="huge"),
    ],
)
def test_a_faulty_map_is_refused_with_its_line(map_of, content, message):
    with pytest.raises(InputError, match=message):
        map_of(content)


def test_a_mangled_map_is_read_or_refused(map_of):
    chance = random.Random(7)
    refused = 0
    for _ in range(1500):
        data = bytearray(MAP.encode())
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data))
            noise = chance.choices(b'\0\n\r",;.-#019 xR\xff\xc2\x85\x1c', k=chance.randint(0, 3))
            data[at : at + chance.randint(0, 2)] = noise
        try:
            layout = map_of(bytes(data))
        except InputError:
            refused += 1
        else:
            assert layout.x.max() < layout.width and layout.y.max() < layout.height
    assert 0 < refused < 1500


def test_layouts_and_the_colour_path_do_not_load_pillow():
    script = "import sys, ledloom.picture.colour; print('PIL' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"

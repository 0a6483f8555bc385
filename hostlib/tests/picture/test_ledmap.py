"""WLED's ledmap.json as a layout, and the files that cannot be one."""

import json
import random
import re

import pytest

from ledloom import InputError
from ledloom.picture.layout import read_ledmap
from ledloom.rigfile import load
from support import write_rig
from support.picture import RING

SNAKE = {"n": "snake", "width": 3, "height": 2, "map": [0, 1, -1, 4, 3, 2]}


@pytest.fixture
def layout_of(tmp_path):
    def layout_of(content, keys='colors = "GRB"', name="ledmap.json"):
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        (tmp_path / name).write_bytes(data)
        rig = write_rig(tmp_path, f'{RING}[devices.ring.layout]\nmap = "{name}"\n{keys}')
        return load(rig).devices["ring"].layout

    return layout_of


def test_each_entry_names_the_led_of_a_pixel(layout_of):
    layout = layout_of(SNAKE)
    assert (layout.width, layout.height) == (3, 2)
    assert [layout.pixel_name(channel) for channel in (0, 1, 5, 6, 14, 15)] == [
        *("x 0, y 0, green", "x 0, y 0, red", "x 1, y 0, blue"),
        *("x 2, y 1, green", "x 0, y 1, blue", "no pixel"),
    ]


@pytest.mark.parametrize(
    ("stated", "keys", "size"),
    [({}, "", (6, 1)), ({"height": 3}, "", (2, 3)), ({}, "width = 3", (3, 2))],
)
def test_the_size_comes_from_the_file_or_the_rig_or_else_it_is_a_strip(
    layout_of, caplog, stated, keys, size
):
    layout = layout_of({"map": [0, 1, 65535, 4, 3, 2], **stated}, keys)
    assert (layout.width, layout.height, layout.has_pixel(5)) == (*size, False)
    assert 'add colors = "RGB"' in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_may_be_saved_by_a_windows_editor(layout_of, encoding):
    text = json.dumps(SNAKE, indent=2).replace("\n", "\r\n")
    assert layout_of(text.encode(encoding)).x.tolist() == layout_of(SNAKE).x.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SNAKE | {"map": [0, 1, 2]}, "has 3 entries for 3 × 2 pixels"),
        (SNAKE | {"map": [0, 1, 2, 3, 4, 12]}, "names LED 12, and the device has 12 LEDs"),
        (SNAKE | {"map": [0, 1.5]}, "entry 1 of the map must be a whole number, not 1.5"),
        (SNAKE | {"map": [-1] * 6}, "places no LED"),
        (SNAKE | {"width": 0}, "must be from 1 to"),
        ([0, 1], "a ledmap needs a list of LEDs"),
        (b'{"map": [0],\n"map": [1]}', "'map' is given twice"),
        (b'{"map": [0,\n1,]}', "line 2: this is not JSON"),
        (b"[" * 100_000, "not JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_map_is_refused_with_its_cause(layout_of, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        layout_of(content)


@pytest.mark.parametrize(
    ("name", "cure"),
    [("map.XLSX", "save its sheet as CSV, with the columns channel,x,y"), ("a.xmodel", "by DDP")],
)
def test_other_programs_files_get_advice(layout_of, name, cure):
    with pytest.raises(InputError, match=cure):
        layout_of(b"PK\3\4\0", "", name)


def test_a_folder_gets_advice(tmp_path):
    with pytest.raises(InputError, match="is a folder; name the CSV file inside it"):
        load(write_rig(tmp_path, f'{RING}layout.map = "."'))


def test_a_mangled_map_is_read_or_refused(layout_of):
    chance, refused = random.Random(1), 0
    for _ in range(500):
        data = bytearray(json.dumps(SNAKE).encode())
        at = chance.randrange(len(data))
        noise = chance.choice([b"", b"-", b"9" * 30, b"1e999", b"NaN", b"[", b'"', b".", b"\xff"])
        data[at : at + chance.randint(0, 2)] = noise
        try:
            layout_of(bytes(data))
        except InputError:
            refused += 1
    assert 250 < refused < 500


def test_an_led_that_is_named_twice_takes_its_last_place_with_a_warning(tmp_path, caplog):
    (path := tmp_path / "ledmap.json").write_text('{"map": [0, 1, 1, 2]}')
    assert read_ledmap(path).pixel_of_led == {0: 0, 1: 2, 2: 3}
    assert "names LED 1 twice" in caplog.text

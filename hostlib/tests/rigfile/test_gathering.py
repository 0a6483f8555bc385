"""`rigs` and `[displays]` in rig files."""

# ruff: noqa: E501 - one case on each line

import re

import pytest

from ledloom import InputError
from ledloom.rigfile import load
from support import write_rig
from support.boards import board_text

BOTH = 'rigs = ["a.toml", "b.toml"]\n'
LAMP = '[leds.lamp]\ndevice = "{}"\nchannel = 0\n'


def write(folder, **texts):
    for name, text in ({"a": board_text("a"), "b": board_text("b"), "top": BOTH} | texts).items():
        write_rig(folder, text, f"{name}.toml")
    return folder / "top.toml"


def placing(places):
    return {"top": f"{BOTH}[displays.wall]\nplace = {{ {places} }}\n"}


def linking(first, second):
    return {"a": board_text("a", f'link = "{first}"'), "b": board_text("b", f'link = "{second}"')}


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (placing("a = [0, 0], b = [7, 3]"), "top.toml, line 3: displays.wall.place.b: overlaps 'a' at x 7, y 3"),
        (placing("a = [0, 0], bb = [8, 0]"), "top.toml, line 3: displays.wall.place.bb: there is no device 'bb'; did you mean 'b'"),
        (placing("a = [0, -1]"), "place.a: must be a whole number from 0"),
        (placing("a = 3"), "place.a: must be the x and y"),
        (placing(""), "displays.wall.place: must place a device"),
        (placing("a = [0, 0], b = [9000, 9000]"), "spans 9008 × 9008 pixels"),
        ({"top": BOTH + "displays.a.place = { b = [0, 0] }"}, "displays.a: a device has this name"),
        (placing("a = [0, 0]") | {"a": board_text("a", "displays.own.place = { a = [0, 0] }")}, "place.a: is already on the display 'own'"),
        ({"b": board_text("a")}, "b.toml, line 2: devices.a: the name 'a' is taken by a.toml"),
        ({"b": board_text("b", "displays.a.place = { b = [0, 0] }")}, "b.toml, line 1: displays.a: the name 'a' is taken by a.toml"),
        ({"a": board_text("a") + LAMP.format("a"), "b": board_text("b") + LAMP.format("b")}, "b.toml, line 7: leds: the LED name 'lamp' is taken by a.toml"),
        ({"a": board_text("a") + LAMP.format("a"), "top": BOTH + LAMP.format("b")}, "top.toml, line 2: leds.lamp: the LED name 'lamp' is taken"),
        (linking("usb:x1", "USB:x1"), "b.toml, line 1: link: link = 'usb:x1' is taken by a.toml"),
        (linking("usb:x1", "ftdi://ftdi:2232h:x1/1"), "b.toml, line 1: link: link = 'usb:x1' is taken by a.toml"),
        (linking("ftdi://::x1/1", "ftdi://0x403:0x6010:x1/1"), "link = 'usb:x1' is taken by a.toml"),
        (linking("usb", "ftdi://ftdi:2232h/1"), "link = 'usb' is taken by a.toml"),
        (linking("/dev/ttyS1", "/dev/../dev/ttyS1"), "b.toml, line 1: link: link = '/dev/ttyS1' is taken"),
        (linking("usb:x1", "usb"), 'top.toml, line 1: rigs: link = "usb" in b.toml could mean any'),
        ({"top": 'rigs = ["a.toml", "a.toml"]'}, "top.toml, line 1: rigs: a.toml is listed twice"),
        ({"b": 'rigs = ["top.toml"]'}, "b.toml, line 1: rigs: these rig files include each other: top.toml → b.toml → top.toml"),
        ({"top": 'rigs = ["top.toml"]'}, "top.toml, line 1: rigs: these rig files include each other"),
        ({"top": 'rigs = ["c.toml"]'}, "top.toml, line 1: rigs: cannot read the rig file c.toml"),
        ({"top": "rigs = []"}, "rigs: must list rig files"),
        ({"top": 'rig = ["a.toml"]'}, "is 'rig' on line 1 a slip for 'rigs'"),
        ({"top": BOTH + board_text("c")}, "devices: belongs in a board's own rig file"),
        ({"top": BOTH + "max_curent = 5"}, "did you mean 'max_current'"),
        ({"top": BOTH + "max_current = 10", "a": board_text("a", 'standby = "default"') + LAMP.format("a") + "brightness = 4095"}, "max_current: the boards' standby pictures draw 1"),
    ],
)  # fmt: skip
def test_a_bad_rig_is_refused_with_its_file_and_key(tmp_path, monkeypatch, texts, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=re.escape(message)):
        load(write(tmp_path, **texts).name)


def test_files_gather_files_beside_themselves_with_all_their_limits(tmp_path):
    (tmp_path / "row").mkdir()
    write(tmp_path / "row", top=BOTH + "max_current = 300", a=board_text("a", "max_current = 200"))
    write_rig(tmp_path, board_text("c") + "max_current = 100", "c.toml")
    config = load(write_rig(tmp_path, 'rigs = ["row/top.toml", "c.toml"]\nmax_current = 350'))
    assert [board.path.stem for board in config.boards] == [*config.devices] == ["a", "b", "c"]
    assert [("".join(names), ma) for names, ma in config.limits] == [
        ("a", 200),
        ("ab", 300),
        ("c", 100),
        ("abc", 350),
    ]


@pytest.mark.parametrize("second", ["ftdi://ftdi:2232h:x2/1", "ftdi://ftdi:2232h:x1/2"])
def test_another_chip_or_another_interface_is_another_board(tmp_path, second):
    assert len(load(write(tmp_path, **linking("ftdi://ftdi:2232h:x1/1", second))).boards) == 2


@pytest.mark.parametrize(("own", "applied"), [("", "off"), ('service.on_exit = "keep"', "keep")])
def test_a_gathered_board_that_should_go_dark_on_exit_still_does(tmp_path, own, applied):
    a, b = (board_text(n, f'service.on_exit = "{w}"') for n, w in (("a", "default"), ("b", "off")))
    assert load(write(tmp_path, a=a, b=b, top=BOTH + own)).service.on_exit == applied


def test_devices_may_interlock_where_one_has_no_leds(tmp_path):
    (tmp_path / "corners.csv").write_text("channel,x,y\n0,0,0\n1,9,9\n")
    frame = board_text("a", shape='layout = { map = "corners.csv" }')
    config = load(write(tmp_path, a=frame, **placing("a = [0, 0], b = [1, 1]")))
    assert (config.displays["wall"].width, config.displays["wall"].height) == (10, 10)

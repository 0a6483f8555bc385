"""The commands on a rig file that gathers boards. `test_flash.py` has those of `flash`."""

import json

import pytest

from ledloom.commands import cli
from support.boards import write_wall

VIRTUAL = {"left": "", "right": "max_current = 200"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(boards, command, *options):
        write_wall(tmp_path, boards, "max_current = 900")
        status = cli.main([command, "wall.toml", *options])
        return status, "".join(capsys.readouterr())

    return run


def test_plan_says_which_board_each_line_is_about(run):
    _, text = run(VIRTUAL, "plan", "--plot", "cycles.png")
    boards, _, display = text.partition("\nwall: a display of 16 × 8 pixels\n")
    labels = {line.partition(": ")[0] for line in boards.splitlines() if line}
    assert labels == {"left.toml", "right.toml", "wall.toml"}
    assert "right.toml: All the LEDs together are limited to 200.0 mA" in boards
    assert "right  at x 8, y 0" in display
    figures = json.loads(run(VIRTUAL, "plan", "--json")[1])
    assert [(each["rig"], each["max_current_ma"]) for each in figures["boards"]] == [
        ("left.toml", None),
        ("right.toml", 200),
    ]
    assert figures["displays"]["wall"]["place"]["right"] == [8, 0]


def test_doctor_examines_each_board_although_one_is_missing(run, tmp_path):
    boards = {"left": f'link = "{tmp_path}/gone"', "right": ""}
    status, text = run(boards, "doctor", "--report", "report.txt")
    lines = [line.split()[:3] for line in text.splitlines()]
    assert status == 1
    assert lines[0] == ["FAILED", "left.toml:", "port"]
    assert ["ok", "right.toml:", "link"] in lines
    assert "== Rig file right.toml" in (tmp_path / "report.txt").read_text()

    status, text = run(boards, "doctor", "--walk", "right", "--start", "63")
    assert (status, "right.toml: right  channel 63" in text) == (0, True)
    for test in ("--walk", "--tune"):
        status, text = run(boards, "doctor", test, "left")
        assert (status, f"ledloom: left.toml: {tmp_path}/gone does not exist" in text) == (1, True)


def test_install_enrols_every_board_and_serves_the_one_file(run, tmp_path):
    boards = {"left": 'link = "usb:ibA"', "right": 'link = "usb:ibB"'}
    status, text = run(boards, "install", "--root", ".")
    rules = (tmp_path / "etc/udev/rules.d/70-ledloom-boards.rules").read_text()
    assert (status, "right.toml: the service drives it on usb:ibB" in text) == (0, True)
    assert '"ibA", ENV{LEDLOOM_BOARD}="left"' in rules
    assert '"ibB", ENV{LEDLOOM_BOARD}="right"' in rules
    unit = (tmp_path / "etc/systemd/system/ledloom.service.d/rigs.conf").read_text()
    assert unit.endswith('"serve" "/wall.toml"\n')


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("build", "give one of left.toml, right.toml"),
        ("virtual", "give one of left.toml, right.toml"),
        ("set wall max", "name one of its devices: left, right"),
    ],
)
def test_what_needs_one_board_or_one_device_names_the_choices(run, words, advice):
    status, text = run(VIRTUAL, *words.split())
    assert (status, advice in text) == (2, True)

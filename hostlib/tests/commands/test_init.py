"""`ledloom init`."""

import re
import shlex

import pytest

from ledloom.chips import PARTS
from ledloom.commands.cli import main
from ledloom.rigfile import load, loads
from ledloom.rigfile.board import BOARD_NAMES
from support import ledloom_command


@pytest.mark.parametrize("board", BOARD_NAMES)
@pytest.mark.parametrize("part", PARTS)
def test_every_part_on_every_board_gives_a_valid_rig(tmp_path, part, board):
    assert main(["init", str(tmp_path / "a.toml"), "--chip", part.lower(), "--board", board]) == 0
    config = load(tmp_path / "a.toml")
    assert [device.settings.part for device in config.devices.values()] == [part]
    assert (config.board.name, config.link.virtual) == (board, True)


@pytest.mark.parametrize("part", PARTS)
def test_the_lines_that_are_commented_out_work(tmp_path, part):
    main(["init", str(tmp_path / "a.toml"), "--chip", part])
    text = re.sub(r"^# (?=\[|\w+ = )", "", (tmp_path / "a.toml").read_text(), flags=re.MULTILINE)
    assert len(loads(text).leds) == 1


def test_the_commands_that_it_suggests_work(tmp_path):
    done = ledloom_command("init", "my rig.toml", "--chip", "IS31FL3236A", cwd=tmp_path)
    commands = [shlex.split(line)[1:] for line in done.stdout.splitlines()[1:]]
    assert [ledloom_command(*words, cwd=tmp_path).returncode for words in commands] == [0, 0]


def test_it_never_overwrites(tmp_path):
    (tmp_path / "rig.toml").write_text("mine")
    done = ledloom_command("init", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "rig.toml").read_text()) == (2, "mine")
    assert "exists" in done.stderr


@pytest.mark.parametrize(
    ("words", "size", "lanes", "chips", "depth"),
    [
        ("--width 64 --height 64 --colors w", (64, 64, 4096), 16, 16, 12),
        ("--width 32 --height 16", (32, 16, 1536), 16, 6, 12),
        ("--width 10 --height 7 --colours GRBX", (10, 7, 210), 3, 6, 12),
        ("--width 128 --height 128", (128, 128, 49152), 16, 192, 10),
        ("--width 32 --height 16 --chip hub75 --colors bgr", (32, 16, 1536), 6, 2, 12),
        ("--width 32 --height 96 --chip hub75", (32, 96, 9216), 6, 6, 12),
    ],
)
def test_a_size_chooses_lanes_and_chips_that_fit(tmp_path, words, size, lanes, chips, depth):
    assert main(["init", str(tmp_path / "a.toml"), *words.split()]) == 0
    (wall,) = load(tmp_path / "a.toml").devices.values()
    layout, chain = wall.layout, wall.settings
    assert (layout.width, layout.height, (layout.x >= 0).sum()) == size
    assert (chain.lanes, chain.chips, chain.depth) == (lanes, chips, depth)
    text = re.sub(r"^# (?=\[|\w+ = )", "", (tmp_path / "a.toml").read_text(), flags=re.MULTILINE)
    assert loads(text.replace("rows = 4", "")).leds


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--width 32 --height 32 --board icestick", "the largest that fits"),
        ("--width 9 --height 9 --chip is31fl3236a", "need 243 channels"),
        ("--width 1 --chip is31bl3212", "shows no pictures"),
        ("--height 8", "need --width"),
    ],
)
def test_a_size_that_cannot_be_had_writes_nothing(tmp_path, capsys, words, cause):
    assert main(["init", str(tmp_path / "a.toml"), *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "a.toml").exists()

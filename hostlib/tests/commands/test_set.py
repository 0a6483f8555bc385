"""`ledloom set`, and the levels that it saves between commands."""

import json
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

from ledloom.captures import read_capture
from ledloom.saved import state_path
from support import ALL_PARTS, ledloom_command, write_rig
from support.picture import RING, as_levels, final_light, ring_frames
from support.service import board_on_a_port


@contextmanager
def served(folder):
    """A rig file whose board is behind a serial port, and so outlives each command."""
    board = write_rig(folder, RING, "board.toml")
    with board_on_a_port(board, folder / "port", "--trace", folder / "pins.vcd"):
        yield write_rig(folder, f'link = "{folder}/port"\n' + RING)


def succeed(*words):
    done = ledloom_command(*words)
    assert done.returncode == 0, done.stderr
    return done


def ring_light(folder):
    return final_light(folder / "board.toml", folder / "pins.vcd")["ring"]


def test_ranges_percentages_and_words_reach_the_pins(tmp_path):
    words = ["10", "0-3=off", "2,30-31=50%", "35=MAX", "5=0x20", "6=0.01%"]
    succeed("set", ALL_PARTS, "ring", *words, "--trace", tmp_path / "pins.vcd")
    light = final_light(ALL_PARTS, tmp_path / "pins.vcd")
    expected = [0, 0, 128, 0, 10, 32, 1, *[10] * 23, 128, 128, 10, 10, 10, 255]
    assert as_levels(light.pop("ring"), 255) == pytest.approx(expected)
    assert not any(other.any() for other in light.values())
    assert not state_path(ALL_PARTS).parent.exists()


def test_a_chain_is_held_long_enough_to_measure(tmp_path):
    succeed("set", ALL_PARTS, "bar", "0=max", "17=1024", "--trace", tmp_path / "pins.vcd")
    levels = as_levels(final_light(ALL_PARTS, tmp_path / "pins.vcd")["bar"], 4095)
    assert np.flatnonzero(levels).tolist() == [0, 17]
    assert levels[17] == pytest.approx(1024, rel=0.005)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rng", "1"], "did you mean 'ring'"),
        (["ring", "0=1", "36=1"], "its channels are 0 to 35"),
        (["ring", "0=256"], "a level is 0 to 255"),
        (["ring", "0=101%"], "0% to 100%"),
        (["ring", "0=0.5"], "0% to 100%"),
        (["ring", "0..5=1"], "write channels as"),
        (["ring", "5", "100"], "as in 5=100"),
    ],
)
def test_a_bad_word_is_refused_before_the_board_is_opened(tmp_path, words, message):
    rig = write_rig(tmp_path, f'link = "{tmp_path}/no-such-port"\n' + RING)
    done = ledloom_command("set", rig, *words)
    assert done.returncode == 2
    assert message in done.stderr


def test_one_command_does_not_darken_what_the_last_one_lit(tmp_path):
    Image.new("L", (1, 1), 188).save(tmp_path / "grey.png")
    with served(tmp_path) as rig:
        succeed("play", rig, tmp_path / "grey.png")
        succeed("set", rig, "ring", "0=max")
        succeed("set", rig, "ring", "1=7")
    expected = [255, 7, *[128] * 34]
    assert as_levels(ring_light(tmp_path), 255) == pytest.approx(expected)
    assert json.loads(state_path(rig).read_text()) == {
        "version": 1,
        "rig": str(rig),
        "devices": {"ring": {"chip": "IS31FL3236A", "max_level": 255, "levels": expected}},
    }
    assert list(state_path(rig).parent.iterdir()) == [state_path(rig)]


def test_dim_fades_the_saved_levels_and_does_not_wear_them_down(tmp_path):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "200")
        succeed("dim", rig, "0%", "--fade", "0.3")
        succeed("dim", rig, "50%")
    *fade, last = [level for level in ring_frames(read_capture(tmp_path / "pins.vcd"))[1] if level]
    assert (fade[0], last, fade) == (200, 100, sorted(fade, reverse=True))
    assert fade[-1] < 200


def test_levels_saved_for_another_part_are_not_shown(tmp_path):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "max")
        state_path(rig).write_text(state_path(rig).read_text().replace("3236A", "3726"))
        assert "starts from dark" in succeed("set", rig, "ring", "3=1").stderr
    assert np.flatnonzero(ring_light(tmp_path)).tolist() == [3]


def test_unusable_saved_levels_change_no_light_and_are_kept(tmp_path, monkeypatch):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "3=1")
        good = state_path(rig).read_text()
        for bad in (good[:40], "[]", good.replace(": 1,", ": 2,"), good.replace("[0,", "[999,")):
            state_path(rig).write_text(bad)
            done = ledloom_command("set", rig, "ring", "max")
            assert (done.returncode, state_path(rig).read_text()) == (1, bad)
            assert f"{state_path(rig)} (" in done.stderr and "delete the file" in done.stderr

        (tmp_path / "gone").symlink_to(tmp_path / "nowhere")
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "gone"))
        assert "set XDG_STATE_HOME" in ledloom_command("set", rig, "ring", "max").stderr
    assert np.flatnonzero(ring_light(tmp_path)).tolist() == [3]

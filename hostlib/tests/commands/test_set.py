"""`ledloom set`, and the levels that it saves between commands."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

import ledloom
from ledloom.base.saved import own_folder, saved_dimmer
from ledloom.board.virtual import VirtualBoard, virtual_port
from ledloom.pins.captures import read_capture
from ledloom.rigfile import load
from support import ALL_PARTS, ledloom_command, until, write_rig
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


def lit(folder):
    levels = np.rint(255 * ring_light(folder))
    return {int(channel): levels[channel] for channel in np.flatnonzero(levels)}


def saved_levels():
    (path,) = own_folder().glob("levels-*")
    return path


def test_ranges_percentages_and_words_reach_the_pins(tmp_path):
    words = ["10", "0-3=off", "2,30-31=50%", "35=MAX", "5=0x20", "6=0.01%"]
    succeed("set", ALL_PARTS, "ring", *words, "--trace", tmp_path / "pins.vcd")
    light = final_light(ALL_PARTS, tmp_path / "pins.vcd")
    expected = [0, 0, 128, 0, 10, 32, 1, *[10] * 23, 128, 128, 10, 10, 10, 255]
    assert as_levels(light.pop("ring"), 255) == pytest.approx(expected)
    assert not any(other.any() for other in light.values())
    assert not own_folder().exists()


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
    saved = json.loads(saved_levels().read_text())
    assert (saved["version"], saved["devices"]["ring"]["levels"]) == (1, expected)


def test_set_changes_only_its_channel_whoever_lit_the_others_by_whichever_file(tmp_path):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "0=50")
        with ledloom.open(write_rig(tmp_path, rig.read_text(), "copy.toml")) as program:
            program["ring"].set([0, 0, 200])
            program.dimmer = 0.5
            program.show()
        succeed("set", rig, "ring", "3=9")
    assert lit(tmp_path) == {2: 100, 3: 9}


def test_a_simulation_leaves_the_saved_levels_of_the_real_board_alone(tmp_path):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "0=5")
        with ledloom.Rig(config := load(rig), port=virtual_port(VirtualBoard(config))) as simulated:
            simulated.show()
        succeed("set", rig, "ring", "1=6")
    assert lit(tmp_path) == {0: 5, 1: 6}


def test_a_program_that_never_closes_its_rig_leaves_its_levels_known(tmp_path):
    program = "import ledloom, sys; r = ledloom.open(sys.argv[1]); r['ring'].set([9]); r.show()"
    with served(tmp_path) as rig:
        subprocess.run([sys.executable, "-c", program, rig], check=True)
        succeed("set", rig, "ring", "3=3")
    assert lit(tmp_path) == {0: 9, 3: 3}


def test_rig_files_for_different_chips_on_one_board_keep_each_others_levels(tmp_path):
    other = "[devices.other]\nchip = 'IS31FL3236A'\naddress = 0x3D\n"
    board, link = write_rig(tmp_path, RING + other, "board.toml"), f'link = "{tmp_path}/port"\n'
    one, two = write_rig(tmp_path, link + RING), write_rig(tmp_path, link + other, "two.toml")
    with board_on_a_port(board, tmp_path / "port", "--trace", tmp_path / "pins.vcd"):
        for words in ((one, "ring", "0=5"), (two, "other", "0=6"), (one, "ring", "1=7")):
            succeed("set", *words)
    assert lit(tmp_path) == {0: 5, 1: 7}


def test_a_chip_that_was_never_fitted_has_no_share_even_after_a_kill(tmp_path):
    ring = f'{RING}resistor = "3.3k"\n'
    missing = ring.replace("ring", "missing").replace("0x3C", "0x3D")
    rig = write_rig(tmp_path, f'link = "{tmp_path}/port"\nmax_current = 300\n{ring}{missing}')
    program = (
        "import contextlib, ledloom, os, sys\n"
        "with contextlib.suppress(ledloom.DeviceError): ledloom.open(sys.argv[1]).show()\n"
        "os._exit(0)"
    )
    board = write_rig(tmp_path, ring, "board.toml")
    with board_on_a_port(board, tmp_path / "port", "--trace", tmp_path / "pins.vcd"):
        subprocess.run([sys.executable, "-c", program, rig], check=True)
        assert "missing" in ledloom_command("set", rig, "ring", "max").stderr
    assert 23.05 * ring_light(tmp_path).sum() == pytest.approx(297, abs=3)


def test_levels_that_another_user_has_set_are_not_guessed(tmp_path, monkeypatch):
    other = "[devices.other]\nchip = 'IS31FL3236A'\naddress = 0x3D\n"
    board = write_rig(tmp_path, RING + other, "board.toml")
    rig = write_rig(tmp_path, f'link = "{tmp_path}/port"\n{RING}{other}')
    with board_on_a_port(board, tmp_path / "port", "--trace", tmp_path / "pins.vcd"):
        for user, words, status in [
            ("ann", "set ring 0=50", 0),
            ("ann", "set other 7=7", 0),
            ("bob", "set ring 1=1", 1),
            ("bob", "dim 50%", 1),
            ("bob", "dim 100%", 1),
            ("bob", "set ring all=off 2=20", 0),
            ("ann", "set ring 3=3", 1),
            ("bob", "set other 4=4", 1),
            ("bob", "set ring 5=5", 0),
        ]:
            monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / user))
            done = ledloom_command(words.split()[0], rig, *words.split()[1:])
            assert (done.returncode, "are unknown" in done.stderr) == (status, status), words
    assert lit(tmp_path) == {2: 20, 5: 5}
    assert np.flatnonzero(final_light(board, tmp_path / "pins.vcd")["other"]).tolist() == [7]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_dim_prints_the_level_at_which_a_fade_was_ended(tmp_path, ending):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "max")
        words = [sys.executable, "-m", "ledloom", "dim", rig, "0", "--fade", "60s"]
        with subprocess.Popen(words) as fade:
            until(lambda: saved_dimmer(rig) < 0.95, "the fade to begin")
            fade.send_signal(ending)
        printed = float(succeed("dim", rig).stdout.split()[0]) / 100
    assert ring_light(tmp_path)[0] == pytest.approx(printed, abs=0.05 * (ending == 9) + 0.005)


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
        saved_levels().write_text(saved_levels().read_text().replace("3236A", "3726"))
        assert "starts from dark" in succeed("set", rig, "ring", "3=1").stderr
    assert np.flatnonzero(ring_light(tmp_path)).tolist() == [3]


def test_damaged_levels_give_a_warning_and_are_not_guessed(tmp_path):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "3=1")
        good = saved_levels().read_text()
        for bad in (
            good[:40],
            "[]",
            good.replace('"version": 1', '"version": 2'),
            good.replace("[0,", "[999,"),
            good.replace('"most_ma": ', f'"most_ma": {"9" * 400}, "was": '),
        ):
            saved_levels().write_text(bad)
            done = ledloom_command("set", rig, "ring", "4=1")
            assert (done.returncode, saved_levels().read_text()) == (1, bad)
            assert f"cannot use {saved_levels()} (" in done.stderr
        saved_levels().with_suffix(".json.123").write_text("the draft of a save that was killed")
        succeed("set", rig, "ring", "all=off", "5=1")
    assert (lit(tmp_path), saved_levels().suffix) == ({5: 1}, ".json")


@pytest.mark.parametrize("words", [["set", "ring", "all=off"], ["dim", "0%"]])
def test_the_light_goes_off_although_nothing_can_be_saved(tmp_path, monkeypatch, words):
    with served(tmp_path) as rig:
        succeed("set", rig, "ring", "3=1")
        (tmp_path / "gone").symlink_to(tmp_path / "nowhere")
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "gone"))
        done = ledloom_command(words[0], rig, *words[1:])
    assert (done.returncode, "has changed, but cannot save" in done.stderr) == (1, True)
    assert lit(tmp_path) == {}

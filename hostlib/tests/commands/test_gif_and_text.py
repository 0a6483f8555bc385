"""`ledloom play --gif` and `--text`."""

import io
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageSequence

from ledloom.commands.cli import main
from ledloom.picture.curves import SRGB
from support import PANEL, ledloom_command, write_rig
from support.picture import RING, final_light

SIGN = """link = "/no/such/board"
[devices.sign]
chip = "generic"
latch_type = "edge"
lanes = 2
chips = 24
layout = { width = 32, height = 8, colors = "GRB", serpentine = true }
"""
SERIF = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSerif-Bold.ttf")


@pytest.fixture
def film(tmp_path):
    """Gives each frame's LEDs, and the durations in ms."""

    def run(*words, rig=None, size=(32, 8)):
        rig = rig or write_rig(tmp_path, SIGN)
        assert main(["play", str(rig), "--gif", str(tmp_path / "out.gif"), *map(str, words)]) == 0
        with Image.open(tmp_path / "out.gif") as gif:
            frames = [
                (each.convert("RGB").resize(size, Image.Resampling.NEAREST), each.info["duration"])
                for each in ImageSequence.Iterator(gif)
            ]
        return np.array([leds for leds, _ in frames], int), [time_ms for _, time_ms in frames]

    return run


def test_an_animation_keeps_its_pixels_and_times(film, tmp_path):
    blocks = np.random.default_rng(0).choice([0, 90, 180, 255], (3, 64, 64, 3)).astype(np.uint8)
    first, *others = map(Image.fromarray, blocks)
    first.save(tmp_path / "a.png", save_all=True, append_images=others, duration=[50, 200, 30])
    frames, durations_ms = film(tmp_path / "a.png", "--loop", rig=PANEL, size=(64, 64))
    assert durations_ms == [50, 200, 30]
    assert np.abs(frames - blocks).max() <= 2


def test_the_gif_shows_the_current_limit(film, tmp_path):
    Image.new("L", (1, 1), 255).save(tmp_path / "a.png")
    rig = write_rig(tmp_path, SIGN + 'current = "10 mA"\nmax_current = "768 mA"\n')
    frames, _ = film(tmp_path / "a.png", rig=rig)
    light = SRGB.decode(frames.astype(np.uint8))
    assert 0.1 <= light.min() <= light.max() < 0.125


def test_frames_too_quick_for_a_gif_are_left_out_but_the_last(film, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bytes(range(55, 256)))))
    frames, durations_ms = film("-", "--size", "1x1", "--format", "gray", "--fps", "200")
    assert (min(durations_ms), frames[-1].min()) == (20, 255)
    assert sum(durations_ms) == pytest.approx(1005, abs=20)


def test_a_short_text_stands_in_the_middle_in_its_colour(film):
    (frame,), _ = film("--text", "HH", "--color", "#ff8000")
    rows, columns = np.nonzero(frame.any(axis=2))
    assert frame[rows, columns] == pytest.approx(np.tile([255, 128, 0], (rows.size, 1)), abs=1)
    assert (rows.min(), rows.max()) == (1, 6)
    assert columns.min() == pytest.approx(31 - columns.max(), abs=2)
    assert (film("--text", "HH", "--font", SERIF)[0][0].any(axis=2) != frame.any(axis=2)).any()
    assert film("--text", "HH", "--font-size", 6)[0].any(axis=3).sum() < rows.size


def test_a_long_text_scrolls_through_once_at_its_speed(film):
    frames, durations_ms = film("--text", "Hello, world", "--speed", 25)
    assert len(frames) > 2 * 32
    assert set(durations_ms[1:-1]) == {40}
    assert (frames[1:, :, :-1] == frames[:-1, :, 1:]).all()
    assert not frames[0, :, :-1].any()
    assert not frames[-1].any()


def test_a_text_reaches_the_pins(film, tmp_path):
    rig = write_rig(tmp_path, RING + "layout = { width = 6, height = 6 }")
    (frame,), _ = film("--text", "T", "--trace", tmp_path / "pins.vcd", rig=rig, size=(6, 6))
    light = final_light(rig, tmp_path / "pins.vcd")["ring"].reshape(6, 6)
    assert light[0].sum() > light[-2].sum() > 0
    assert (light * 255 == frame[..., 0]).all()


def test_a_letter_that_the_font_lacks_is_named(film, caplog):
    film("--text", "a\u0378", "--font", SERIF)
    assert r"cannot draw '\u0378'" in caplog.text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "either a `file` or a `text`"),
        ("a.png --text a", "either a `file` or a `text`"),
        ("a.png --speed 3", "--speed: is for a text"),
        ("--text a --fps 3", "--fps: is for raw frames"),
        ("--text a --font-size 0", "--font-size: must be a whole number from 1 to 2048"),
        ("rig.toml --offset 3", "which rig.toml is not"),
        ("--text a --font rig.toml", "cannot use the font"),
        ("--text a --gif no/a.gif", "cannot write"),
        ("a.gif --gif ./a.gif", "would overwrite"),
    ],
)
def test_bad_options_are_named(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["play", str(write_rig(tmp_path, SIGN)), *words.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("letters", [150, 4096])
def test_a_text_that_is_too_large_to_draw_is_refused(tmp_path, letters):
    words = ["--text", "W" * letters, "--font-size", 2048, "--gif", tmp_path / "out.gif"]
    done = ledloom_command("play", PANEL, *words)
    assert (done.returncode, "the text is too long at this size" in done.stderr) == (2, True)

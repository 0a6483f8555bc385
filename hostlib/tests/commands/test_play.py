"""`ledloom play`, judged by the light of the virtual board's pins."""

import signal
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image

from ledloom.picture.curves import SRGB
from ledloom.pins.captures import read_capture
from support import ALL_PARTS, REFERENCE, ROOT, ledloom_command, until, write_rig
from support.picture import RING, as_levels, final_light, ring_frames
from support.pins import i2c_transfers

pytestmark = pytest.mark.slow

PHOTOGRAPH = Path(matplotlib.get_data_path(), "sample_data/grace_hopper.jpg")


@pytest.fixture
def play(tmp_path):
    """Plays with a trace, and gives the trace's path."""

    def run(rig, *words, **options):
        done = ledloom_command("play", rig, *words, "--trace", tmp_path / "pins.vcd", **options)
        assert done.returncode == 0, done.stderr
        return tmp_path / "pins.vcd"

    return run


def saved(path, pixels):
    Image.fromarray(np.asarray(pixels, np.uint8)).save(path)
    return path


def grey_gif(path, greys, durations_ms):
    first, *others = (Image.new("L", (4, 4), grey) for grey in greys)
    first.save(path, save_all=True, append_images=others, duration=durations_ms)
    return path


def test_a_photograph_becomes_the_light_of_the_reference_wall(play):
    light = final_light(REFERENCE, play(REFERENCE, PHOTOGRAPH))["wall"]
    with Image.open(PHOTOGRAPH) as image:
        luminance = SRGB.decode(np.asarray(image)) @ [0.2126, 0.7152, 0.0722]
    # 8 × 600 rows divide evenly into 64.
    expected = luminance.repeat(8, axis=0).reshape(64, 75, 64, 8).mean(axis=(1, 3)).ravel() * 4095
    assert as_levels(light, expected.max()) == pytest.approx(expected, rel=0.01, abs=1)


def test_by_default_only_the_devices_with_a_layout_play(play, tmp_path):
    pixels = np.random.default_rng(1).integers(0, 256, (8, 16, 3), np.uint8)
    light = final_light(ALL_PARTS, play(ALL_PARTS, saved(tmp_path / "a.png", pixels)))
    expected = SRGB.decode(pixels).ravel() * 4095
    assert as_levels(light.pop("wall"), expected.max()) == pytest.approx(expected, rel=0.01, abs=1)
    assert not any(other.any() for other in light.values())


def test_with_no_layout_every_chain_and_i2c_device_plays(play, tmp_path):
    rig = write_rig(tmp_path, ALL_PARTS.read_text().replace("layout =", "# layout ="))
    pixels = np.arange(72, dtype=np.uint8).reshape(4, 18) + 184
    light = final_light(rig, play(rig, saved(tmp_path / "a.png", pixels)))
    assert as_levels(light["keys"], 255) == pytest.approx(
        np.rint(SRGB.decode(pixels).ravel() * 255)
    )
    assert [name for name in light if not light[name].all()] == ["backlight"]


def test_the_named_device_plays_alone(play, tmp_path):
    trace = play(ALL_PARTS, saved(tmp_path / "a.png", [[255]]), "--device", "ring")
    light = final_light(ALL_PARTS, trace)
    assert [name for name in light if light[name].any()] == ["ring"]


def test_the_tiled_example_lights_the_channels_that_its_comment_says(play, tmp_path):
    pixels = np.zeros((8, 16, 3))
    pixels[1, 0, 0] = pixels[7, 15, 1] = pixels[7, 7, 2] = 255
    rig = ROOT / "examples/tiled.toml"
    light = final_light(rig, play(rig, saved(tmp_path / "a.png", pixels)))["wall"]
    lit = [15 * 3 + 1, 2 * 96, 3 * 96 + 2]
    assert np.flatnonzero(light).tolist() == lit
    assert as_levels(light[lit], 1) == pytest.approx([1, 0.85, 0.7], rel=0.01)


def test_the_mapped_example_lights_three_oclock(play, tmp_path):
    pixels = np.zeros((7, 7, 3))
    pixels[3, 6, 2] = pixels[3, 3, 0] = 255
    rig = ROOT / "examples/mapped.toml"
    light = final_light(rig, play(rig, saved(tmp_path / "a.png", pixels)))["ring"]
    assert np.flatnonzero(light).tolist() == [3 * 3 + 2]


def test_a_still_picture_is_held_for_20_ms(play, tmp_path):
    trace = read_capture(
        play(write_rig(tmp_path, RING), saved(tmp_path / "a.png", [[255]]), "--loop")
    )
    assert 20e6 <= trace.end_ns - i2c_transfers(trace)[-1].end_ns < 21e6


def test_an_animation_plays_once_and_keeps_its_frame_times(play, tmp_path):
    gif = grey_gif(tmp_path / "a.gif", [50, 100, 150, 200], [30, 20, 50, 20])
    trace = read_capture(play(write_rig(tmp_path, RING + 'curve = "linear"'), gif))
    times_ms, levels = ring_frames(trace)
    assert levels == [50, 100, 150, 200]
    assert times_ms == pytest.approx([0, 30, 50, 100], abs=1.5)
    assert (trace.end_ns - i2c_transfers(trace)[-1].end_ns) / 1e6 == pytest.approx(20 + 20, abs=1)


def test_a_looping_animation_repeats_until_it_is_interrupted(tmp_path):
    gif = grey_gif(tmp_path / "a.gif", [50, 100], [10, 10])
    rig, vcd = write_rig(tmp_path, RING + 'curve = "linear"'), tmp_path / "pins.vcd"
    command = [sys.executable, "-m", "ledloom", "play", rig, gif, "--loop", "--trace", vcd]
    with subprocess.Popen(command) as player:
        try:
            until(lambda: vcd.exists() and vcd.stat().st_size > 100_000, "the trace to grow")
        finally:
            player.send_signal(signal.SIGINT)
    assert player.returncode == 130
    assert ring_frames(read_capture(vcd))[1][:5] == [50, 100, 50, 100, 50]


def test_raw_frames_are_scaled_and_paced(play, tmp_path):
    rig = write_rig(tmp_path, RING + 'curve = "linear"')
    (tmp_path / "raw").write_bytes(np.repeat([257, 514, 771], 2 * 2 * 3).astype("<u2").tobytes())
    with (tmp_path / "raw").open("rb") as raw:
        vcd = play(rig, "-", "--size", "2x2", "--format", "rgb48le", "--fps", "50", stdin=raw)
    times_ms, levels = ring_frames(read_capture(vcd))
    assert levels == [1, 2, 3]
    assert times_ms == pytest.approx([0, 20, 40], abs=1.5)


def test_raw_frames_default_to_rgb24_of_the_layouts_size(play, tmp_path):
    rig = write_rig(tmp_path, RING + 'curve = "linear"\nlayout = { width = 12, colors = "BGR" }')
    light = final_light(rig, play(rig, "-", input="\x01" * 36 + "\x10\x20\x40" * 12))["ring"]
    assert as_levels(light, 64) == pytest.approx([64, 32, 16] * 12)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.png"], "no such file"),
        (["."], "not a regular file"),
        (["rig.toml"], "is not a picture"),
        (["cut.gif"], "is damaged"),
        (["a.gif", "--device", "rin"], "did you mean 'ring'"),
        (["a.gif", "--fps", "10"], "is for raw frames"),
        (["-"], "no frame came"),
        (["-", "--loop"], "cannot be repeated"),
        (["-", "--size", "64"], "as in 64x32"),
        (["-", "--size", "90000x90000"], "pixels at most"),
    ],
)
def test_bad_input_is_refused_before_the_board_is_opened(tmp_path, words, message):
    rig = write_rig(tmp_path, f'link = "{tmp_path}/no-such-port"\n' + RING)
    gif = grey_gif(tmp_path / "a.gif", [50, 100], [10, 10])
    (tmp_path / "cut.gif").write_bytes(gif.read_bytes()[:-8])
    done = ledloom_command("play", rig, *words, cwd=tmp_path, input="")
    assert done.returncode == 2
    assert message in done.stderr


def test_the_python_example_fades_to_full(tmp_path):
    command = [sys.executable, ROOT / "examples/fade.py", write_rig(tmp_path, RING), "ring"]
    lines = subprocess.check_output(command, text=True).splitlines()
    assert (lines[0].split()[-1], lines[-1].split()[-1]) == ("0", "255")
    assert 0.52 <= float(lines[-1].split()[0]) < 0.6

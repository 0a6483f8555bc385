"""Ordinary videos, against ffmpeg's own pictures and times, and their pacing."""

import subprocess

import numpy as np
import pytest

from ledloom import Rig, ToolError
from ledloom.rig.playback import Scene, play, read_file
from ledloom.rigfile import loads
from support import program

pytestmark = pytest.mark.slow

CANVASES = loads("""
[devices.wall]
chip = "SN3726"
chips = 12
depth = 8
curve = "linear"
layout = { width = 8, height = 8, colors = "RGB" }
""").canvases()
# Flat pictures, so that scaling cannot differ, whose red tells them apart.
RAMP = "color=black:64x64:r=15:d=0.8,format=rgb24,geq=r=20+18*N:g=120:b=60"
HALF_CLEAR = "color=black:64x64:r=5:d=0.4,format=rgba,geq=r=200:g=200:b=200:a='255*lt(X,32)'"


def made(path, source, options):
    words = [program("ffmpeg"), "-v", "error", "-f", "lavfi", "-i", source, *options.split(), path]
    subprocess.run(words, check=True)
    return path


def read(path):
    scenes = list(read_file(path, CANVASES))
    pictures = np.array([scene.levels["wall"] for scene in scenes], int).reshape(-1, 8, 8, 3)
    return pictures, [scene.duration_s for scene in scenes]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.wmv", "-q 2"),
        ("a.flv", "-q 2"),
        ("a.ts", "-c:v mpeg2video -bf 2 -q 2"),
        ("a.webm", "-pix_fmt yuv444p -deadline realtime"),
        ("a.mp4", "-pix_fmt yuv420p10le -bf 3"),
        ("uneven.mkv", "-vf settb=1/1000,setpts=N*N*9 -fps_mode passthrough -enc_time_base 1/1000"),
        ("wrong name.png", "-c:v mjpeg -f avi"),
    ],
)
def test_pictures_and_times_are_ffmpegs_own(tmp_path, name, options):
    path = made(tmp_path / name, RAMP, options)
    (plain := tmp_path / "plain").symlink_to(path)
    asking = "-v error -show_entries frame=best_effort_timestamp_time -of default=nw=1:nk=1"
    times = subprocess.check_output(["ffprobe", *asking.split(), plain]).split()
    decoding = "-fps_mode passthrough -sws_flags accurate_rnd+full_chroma_int -pix_fmt rgb24"
    words = ["ffmpeg", "-v", "quiet", "-i", plain, *decoding.split(), "-f", "rawvideo", "-"]
    theirs = np.frombuffer(subprocess.check_output(words), np.uint8).reshape(-1, 64 * 64, 3)
    pictures, durations_s = read(path)
    assert pictures.mean(axis=(1, 2)) == pytest.approx(theirs.mean(axis=1), abs=2)
    assert durations_s[:-1] == pytest.approx(np.diff(list(map(float, times))), abs=1e-5)


@pytest.mark.parametrize("name", ["a.mjpeg", "a.jpg"])
def test_jpegs_in_a_row_are_a_video_whatever_their_private_segments(tmp_path, name):
    path = made(tmp_path / name, RAMP, "-f mjpeg")
    path.write_bytes(path.read_bytes().replace(b"\xff\xd8", b"\xff\xd8\xff\xe1\0\4ab"))
    assert read(path)[0][:, 0, 0, 0] == pytest.approx(20 + 18 * np.arange(12), abs=4)


def test_a_recording_that_starts_between_key_frames_plays_from_the_next(tmp_path):
    path = made(tmp_path / "a.ts", RAMP, "-c:v libx264 -g 6 -bf 0 -sc_threshold 0")
    data = path.read_bytes()
    path.write_bytes(data[: 188 * 3] + data[188 * 9 :])
    assert read(path)[0][-6:, 0, 0, 0] == pytest.approx(20 + 18 * np.arange(6, 12), abs=4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mov", "-c:v prores_ks -pix_fmt yuva444p10le"),
        ("a.mov", "-c:v qtrle"),
        ("a.mkv", "-c:v ffv1 -pix_fmt yuva420p"),
        ("a.webm", "-pix_fmt yuva420p"),
    ],
)
def test_what_is_transparent_is_dark(tmp_path, name, options):
    pictures, _ = read(made(tmp_path / name, HALF_CLEAR, options))
    assert np.abs(pictures[:, :, :3] - 200.0).max() <= 3 and pictures[:, :, 5:].max() == 0


@pytest.mark.parametrize(
    ("size", "matrix", "tag"),
    [("1280x720", "bt709", ""), ("640x480", "bt601", ""), ("1280x720", "bt601", "bt470bg")],
)
def test_the_matrix_is_the_named_one_or_else_goes_by_the_size(tmp_path, size, matrix, tag):
    source = f"color=0x00C000:{size}:d=0.08,format=rgb24,scale=out_color_matrix={matrix}"
    options = f"-pix_fmt yuv420p -preset ultrafast -colorspace {tag or 2}"
    pictures, _ = read(made(tmp_path / "a.mp4", source + ",format=yuv420p", options))
    assert pictures[0, 0, 0] == pytest.approx([0, 192, 0], abs=3)


@pytest.fixture
def ffmpeg_without(tmp_path, monkeypatch):
    """Puts an ffmpeg on the PATH that does not take an option."""

    def install(option):
        (script := tmp_path / "ffmpeg").write_text(
            f"""#!/bin/sh
            case " $* " in
            *" -{option} "*) echo "Unrecognized option '{option}'." >&2; exit 1;;
            *) exec {program("ffmpeg")} "$@";;
            esac"""
        )
        script.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    return install


@pytest.mark.parametrize("option", ["vsync", "fps_mode"], ids=["version 9", "version 4.4"])
def test_an_ffmpeg_needs_only_one_of_the_options_for_timing(tmp_path, ffmpeg_without, option):
    path = made(tmp_path / "a.mkv", RAMP, "-c:v ffv1")
    ffmpeg_without(option)
    assert read(path)[0][:, 0, 0, 0] == pytest.approx(20 + 18 * np.arange(12), abs=2)


@pytest.mark.parametrize("option", ["frames", "enc_time_base"], ids=["probing", "decoding"])
def test_an_option_that_ffmpeg_lacks_is_not_blamed_on_the_file(tmp_path, ffmpeg_without, option):
    path = made(tmp_path / "a.mkv", RAMP, "-c:v ffv1")
    ffmpeg_without(option)
    with pytest.raises(ToolError, match=f"this ffmpeg cannot .* option '{option}'"):
        read(path)


def test_a_ppm_without_a_zero_byte_is_a_still_picture(tmp_path):
    (tmp_path / "a.txt").write_bytes(b"P6 8 8 255\n" + b"xP2" * 64)
    pictures, durations_s = read(tmp_path / "a.txt")
    assert (pictures == list(b"xP2")).all() and durations_s == [None]


def test_a_video_that_is_too_fast_for_the_link_keeps_its_time(caplog):
    config = loads('baud = 115200\ndevices.wall = { chip = "SN3726", chips = 16 }')
    scenes = [Scene({"wall": np.full(256, n + 1, np.uint16)}, 0.01) for n in range(100)]
    with Rig(config) as rig:
        play(rig, scenes[:1])
        start_s = rig.now
        play(rig, scenes)
        assert 1 <= rig.now - start_s < 1.25
        assert rig["wall"].levels[0] == 100
    assert caplog.text.count("Dropped") == 1

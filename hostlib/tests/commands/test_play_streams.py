"""`ledloom play` with videos and sequences, at the pins."""

import os
import random
import re
import subprocess

import numpy as np
import pytest
from PIL import Image

from ledloom.base.errors import Error
from ledloom.pins.captures import read_capture
from ledloom.rig.playback import read_file
from ledloom.rigfile import loads
from support import ledloom_command, program, write_rig
from support.fseq import fseq
from support.picture import RING, final_light, ring_frames

pytestmark = pytest.mark.slow

LINEAR_RING = RING + 'curve = "linear"\n'
GRID = 'layout = { width = 4, height = 3, colors = "RGB" }\n'
HLS = b"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n%s/a.mkv\n#EXT-X-ENDLIST\n#\0"


def encode(path, frames, *options, rate="25"):
    """A video of `frames[count, height, width, 3]`, which is lossless unless `options` differ."""
    _, height, width, _ = frames.shape
    source = [
        "-f",
        "rawvideo",
        "-pix_fmt",
        "rgb24",
        "-s",
        f"{width}x{height}",
        "-r",
        rate,
        "-i",
        "-",
    ]
    command = [
        program("ffmpeg"),
        "-v",
        "error",
        *source,
        *(options or ["-c:v", "png"]),
        f"file:{path}",
    ]
    subprocess.run(command, input=frames.astype(np.uint8).tobytes(), check=True)
    return path


def played(tmp_path, text, *words, **options):
    rig, vcd = write_rig(tmp_path, text), tmp_path / "pins.vcd"
    done = ledloom_command("play", rig, "--trace", vcd, *words, **options)
    assert done.returncode == 0, done.stderr
    return ring_frames(read_capture(vcd)), np.rint(final_light(rig, vcd)["ring"] * 255)


def test_a_video_plays_at_its_own_rate_and_the_layouts_size(tmp_path):
    pixels = np.random.default_rng(0).integers(1, 256, (4, 3, 4, 3))
    # Its name would be an option or a protocol to ffmpeg.
    encode(tmp_path / "-http:a.mov", pixels.repeat(16, 1).repeat(16, 2), rate="30000/1001")
    (times_ms, firsts), last = played(
        tmp_path, LINEAR_RING + GRID, "--", "-http:a.mov", cwd=tmp_path
    )
    assert firsts == pytest.approx(pixels[:, 0, 0, 0], abs=1)
    assert last == pytest.approx(pixels[-1].ravel(), abs=1)
    assert times_ms == pytest.approx(np.arange(4) * 1001 / 30, abs=1.5)


def test_a_phones_video_is_turned_upright_and_fitted_by_its_true_shape(tmp_path):
    frames = np.zeros((2, 32, 96, 3))
    frames[:, :, :48] = 255
    lying = encode(tmp_path / "lying.mp4", frames, "-pix_fmt", "yuv420p")
    turn = ["-c", "copy", "-metadata:s:v", "rotate=90", tmp_path / "phone.mp4"]
    subprocess.run([program("ffmpeg"), "-v", "error", "-i", lying, *turn], check=True)
    devices = loads(LINEAR_RING + "layout = { width = 6, height = 6 }").canvases()
    scene, _ = read_file(tmp_path / "phone.mp4", devices, "contain")
    expected = np.zeros((6, 6))
    expected[3:, 2:4] = 255
    assert scene.levels["ring"] == pytest.approx(expected.ravel(), abs=8)


def test_what_is_no_whole_video_is_named_with_its_cause(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(20, 16, 16, 3))
    whole = encode(tmp_path / "a.mkv", noise).read_bytes()
    (tmp_path / "cut.mkv").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "junk.mp4").write_bytes(bytes(100))
    (tmp_path / "list.m3u8").write_text("#EXTM3U\n#EXTINF:1,\na.mkv\n")
    rig = write_rig(tmp_path, RING)
    for name, status, message, path in (
        ("cut.mkv", 0, "cut.mkv is cut off or damaged; ffmpeg says", os.environ["PATH"]),
        ("junk.mp4", 1, "ffmpeg finds no video in it", os.environ["PATH"]),
        ("list.m3u8", 2, "a text is no video either", os.environ["PATH"]),
        ("a.mkv", 2, "If it is a video, run `sudo apt install ffmpeg`", ""),
    ):
        done = ledloom_command("play", rig, tmp_path / name, env=os.environ | {"PATH": path})
        assert (done.returncode, message in done.stderr) == (status, True), done.stderr


def test_only_the_file_that_is_named_is_read(tmp_path):
    devices = loads(LINEAR_RING).canvases()
    encode(tmp_path / "a.mkv", np.full((3, 8, 8, 3), 200))
    for number in (1, 2):
        Image.new("L", (8, 8), 200).save(tmp_path / f"f{number}.png")
    for name, data, message in (
        ("f%d.png", bytes(100), "finds no video"),
        ("f*.png", bytes(100), "finds no video"),
        ("list.mp4", b"ffconcat version 1.0\nfile a.mkv\n#\0", "is a playlist"),
        ("list.m3u8", HLS % bytes(tmp_path), "is a playlist"),
    ):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(Error, match=message):
            read_file(tmp_path / name, devices)
    # This format is known only by its extension.
    Image.new("L", (8, 8), 90).save(tmp_path / "f%d.tga")
    Image.new("L", (8, 8), 200).save(tmp_path / "f1.tga")
    assert [s.levels["ring"][0] for s in read_file(tmp_path / "f%d.tga", devices)] == [90]


def test_a_mangled_video_is_played_or_refused(tmp_path):
    whole = encode(tmp_path / "a.mkv", np.zeros((3, 8, 8, 3))).read_bytes()
    devices, chance, refused = loads(RING).canvases(), random.Random(0), 0
    for _ in range(12):
        data = bytearray(whole)
        for _ in range(8):
            data[chance.randrange(len(data))] = chance.randrange(256)
        (tmp_path / "b.mkv").write_bytes(data)
        try:
            assert next(iter(read_file(tmp_path / "b.mkv", devices))).levels["ring"].size == 36
        except Error:
            refused += 1
    assert refused


def test_a_sequence_plays_from_its_offset_at_its_step_time(tmp_path):
    frames = np.random.default_rng(1).integers(1, 256, (5, 40), np.uint8)
    show = tmp_path / "show.fseq"
    show.write_bytes(fseq(frames, compression="zstd", ranges=[range(998, 1038)]))
    (times_ms, firsts), last = played(tmp_path, LINEAR_RING, show, "--offset", "1000")
    assert (firsts, last.tolist()) == (frames[:, 2].tolist(), frames[-1, 2:38].tolist())
    assert times_ms == pytest.approx(np.arange(5) * 25, abs=1.5)


def test_the_helps_example_and_a_rate_that_is_a_fraction_work_on_any_rig(tmp_path):
    usage = " ".join(ledloom_command("play", "--help").stdout.split())
    made, told = re.search(
        r"ffmpeg .*? -s (\S+) .*? --size (\S+)", usage.partition("raw frames on")[2][:220]
    ).groups()
    assert made == told
    frames = b"".join(bytes([level]) * (160 * 120 * 3) for level in (10, 20, 30))
    words = ["-", "--size", told, "--fps", "30000/1001"]
    (times_ms, firsts), _ = played(tmp_path, LINEAR_RING + GRID, *words, input=frames.decode())
    assert (times_ms, firsts) == (pytest.approx([0, 33.4, 66.7], abs=1.5), [10, 20, 30])

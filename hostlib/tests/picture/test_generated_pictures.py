"""Seeded files in each format's modes, depths, layouts and animation rules.

Our frames are compared with what the writer meant, and with ffmpeg's. Where ffmpeg 5.1 refuses a
kind of file or reads it wrongly, the test says so, and only the writer's frames count.
"""

import io
import itertools
import json
import re
import struct
import subprocess

import numpy as np
import pytest
from PIL import Image

from ledloom import InputError
from ledloom.picture.files import read_frames
from support import program
from support.picture_files import (
    DISPLAY_P3,
    PNG_MODES,
    Case,
    light_of,
    over_black,
    pick,
    png_of,
    random_bmp,
    random_gif,
    random_png,
    random_tiff,
)

BOTH = (False, True)
EXACT = 2 / 65535


@pytest.fixture
def rng():
    return np.random.default_rng(20240)


def written(folder, suffix, cases):
    paths = [folder / f"{number}.{suffix}" for number in range(len(cases))]
    for path, case in zip(paths, cases, strict=True):
        path.write_bytes(case.data)
    return paths


def difference(ours, theirs):
    assert len(ours) == len(theirs)
    assert ours[0].shape[:2] == theirs[0].shape[:2]
    return abs(np.array(ours) - np.array(theirs)).max()


def check_against_writer(folder, suffix, cases, tolerance=EXACT):
    for path, case in zip(written(folder, suffix, cases), cases, strict=True):
        assert difference(light_of(path), case.frames) <= tolerance, (path.name, case.traits)
        durations_s = [frame.duration_s for frame in read_frames(path, most_frames=9)]
        assert durations_s == pytest.approx(case.durations_s)


def readable(folder, cases, refusal):
    """The others must be refused with a message that names their kind."""

    def is_read(path):
        try:
            return bool(light_of(path))
        except InputError as error:
            assert re.search(refusal, str(error))
            return False

    paths = written(folder, "any", cases)
    return [case for path, case in zip(paths, cases, strict=True) if is_read(path)]


def check_against_ffmpeg(folder, suffix, cases, tolerance=EXACT):
    """One process decodes them all, since starting it takes longer than the work."""
    paths = written(folder, suffix, cases)
    assert len(paths) >= 8
    command = [program("ffmpeg"), "-v", "error", "-nostdin"]
    for path in paths:
        command += ["-threads", "1", "-i", path]
    # Its scaler is exact only if it need not change the depth.
    deep = [
        16 in (case.traits.get("depth"), case.traits.get("bits")) and suffix != "bmp"
        for case in cases
    ]
    for number, path in enumerate(paths):
        command += ["-map", f"{number}:v:0", "-fps_mode", "passthrough", "-threads", "1"]
        command += ["-sws_flags", "accurate_rnd+full_chroma_int", "-f", "rawvideo"]
        command += ["-pix_fmt", "rgba64le" if deep[number] else "rgba", path.with_suffix(".raw")]
    subprocess.run(command, check=True)
    wrong = []
    for path, case, wide in zip(paths, cases, deep, strict=True):
        ours = light_of(path)
        raw = np.fromfile(path.with_suffix(".raw"), "<u2" if wide else "u1")
        theirs = over_black(raw.reshape(-1, *ours[0].shape[:2], 4) / (65535 if wide else 255))
        if len(ours) != len(theirs) or difference(ours, theirs) > tolerance:
            wrong.append((path.name, case.traits, len(theirs) and difference(ours, theirs)))
    assert not wrong, "\n".join(map(str, wrong))


def test_png_in_every_colour_type_depth_filter_and_interlacing(tmp_path, rng):
    modes = itertools.product(PNG_MODES, BOTH, BOTH)
    cases = [random_png(rng, *mode, interlaced, keyed) for mode, interlaced, keyed in modes]
    check_against_writer(tmp_path, "png", cases)
    # ffmpeg ignores the transparent grey of a picture with fewer than 8 bits.
    known = [
        c for c in cases if c.traits["kind"] or c.traits["depth"] >= 8 or not c.traits["keyed"]
    ]
    check_against_ffmpeg(tmp_path, "png", known)


def test_animated_png_in_every_mode_disposal_and_blending(tmp_path, rng):
    modes = itertools.product(PNG_MODES, (False, False, True), BOTH)
    cases = [random_png(rng, *mode, interlaced, keyed, 5) for mode, interlaced, keyed in modes]
    usual = readable(tmp_path, cases, "animated PNG that is interlaced, or has 16 bits")
    for case in cases:
        if not case.traits["interlaced"] and (case.traits["depth"] < 16 or case.traits["kind"] > 2):
            assert case in usual
    assert any(case.traits["depth"] == 16 and case.traits["kind"] == 2 for case in usual)
    check_against_writer(tmp_path, "png", usual, 2 / 255)
    # ffmpeg blends only 8-bit samples, and refuses a small first frame after a hidden still.
    cases = [random_png(rng, kind, 8, False, True, 5) for kind in (0, 2, 4, 6) * 10]
    check_against_ffmpeg(tmp_path, "png", [c for c in cases if not c.traits["hidden"]], 3 / 255)


def test_gif_with_every_disposal_palette_and_transparency(tmp_path, rng):
    plain = [random_gif(rng, plain=True) for _ in range(30)]
    # ffmpeg paints the background colour where browsers leave the screen transparent.
    others = [random_gif(rng, plain=False) for _ in range(30)]
    check_against_writer(tmp_path, "gif", plain + others)
    check_against_ffmpeg(tmp_path, "gif", plain)


def test_a_gifs_frames_last_as_long_as_in_ffmpeg(tmp_path, rng):
    cases = (random_gif(rng, plain=True) for _ in range(99))
    (path,) = written(tmp_path, "gif", [next(c for c in cases if len(set(c.durations_s)) == 4)])
    command = [program("ffprobe", "ffmpeg"), "-v", "error", "-of", "json", "-show_packets", path]
    packets = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["packets"]
    ours = [frame.duration_s for frame in read_frames(path, most_frames=9)]
    assert ours == pytest.approx([float(packet["duration_time"]) for packet in packets])


def test_tiff_in_every_depth_polarity_plane_tile_and_compression(tmp_path, rng):
    cases = [
        random_tiff(rng, kind, bits, extra, pick(rng, *BOTH), pick(rng, *BOTH))
        for kind in (0, 1, 2, 3, 5)
        for bits in (1, 2, 4, 5, 8, 10, 12, 14, 16)
        for extra in (None, 0, 1, 2)
        if kind != 3 or (bits <= 8 and extra != 1)
    ]
    cases += [
        random_tiff(rng, kind, bits, extra, planar, False)
        for kind, extra in [(0, None), (1, None), (1, 2), (2, None), (2, 2)]
        for bits in (8, 16) * 2
        for planar in BOTH
    ]
    ordinary = [
        case
        for kind, extra in [(1, None), (2, None), (2, 2), (5, None)]
        for bits in (8, 16) * 4
        if (case := random_tiff(rng, kind, bits, extra, False, pick(rng, *BOTH))).traits["fill"] < 2
        and not case.traits["big"]
    ]
    cases = readable(tmp_path, cases, "is a TIFF with|big-endian BigTIFF") + ordinary
    # Pillow keeps 16 bits only of grey. Other samples are cut to 8, and may then be multiplied.
    check_against_writer(tmp_path, "tif", cases, 2.5 / 255)
    exact = [
        case
        for case in cases
        if case.traits["kind"] < 2 + (case.traits["bits"] == 8) and case.traits["extra"] != 1
    ]
    check_against_writer(tmp_path, "tif", exact)

    def ffmpeg_reads(*, kind, bits, extra, planar, tiled, big, **_):
        """It has no other depths, no planes of grey, and no tiles outside DNG."""
        layout = not (big or tiled or (planar and kind != 2))
        return layout and bits in (8, 16) and kind < 3 and extra in (None, 2)

    check_against_ffmpeg(tmp_path, "tif", [c for c in cases if ffmpeg_reads(**c.traits)], 2 / 255)


def test_bmp_in_every_header_depth_and_mask(tmp_path, rng):
    layouts = [(bits, 0, 12) for bits in (1, 4, 8, 24)] + [(8, 1, 40), (4, 2, 40)] * 4
    layouts += itertools.product((1, 2, 4, 8, 16, 24, 32), [0], (40, 40, 108, 124))
    common = [(16, (0xF800, 0x7E0, 0x1F)), (32, (0xFF0000, 0xFF00, 0xFF, 0xFF000000))]
    rare = [(16, (0xF00, 0xF0, 0xF, 0xF000)), (32, (0x3FF, 0xFFC00, 0x3FF00000))]
    layouts += [(bits, 3, 40 if len(masks) == 3 else 124, masks) for bits, masks in common + rare]
    cases = [random_bmp(rng, *layout) for layout in layouts]
    read = readable(tmp_path, cases, "Unsupported BMP (pixel depth .2|bitfields)|few greys")
    assert [case for case in cases[:-2] if case.traits["bits"] > 8] == [
        case for case in read if case.traits["bits"] > 8
    ]
    assert {case.traits["bits"] for case in read} == {1, 4, 8, 16, 24, 32}
    check_against_writer(tmp_path, "bmp", [case for case in read if case.traits["bits"] != 16])
    # Pillow widens the 5 or 6 bits of a colour to 8.
    check_against_writer(tmp_path, "bmp", read, 1 / 255)
    check_against_ffmpeg(tmp_path, "bmp", read, 1.01 / 255)


def by_pillow(frames, format_name, mode="RGB", **options):
    first, *others = (Image.fromarray(frame).convert(mode) for frame in frames)
    file = io.BytesIO()
    first.save(file, format_name, save_all=bool(others), append_images=others, **options)
    return file.getvalue()


def gradient(rng):
    """Smooth, so that lossy formats keep it and decoders agree on how to fill in its colour."""
    y, x = np.mgrid[:16, :24, :1][:2]
    return (
        rng.uniform(70, 180, 3) + x * rng.uniform(-1.5, 1.5, 3) + y * rng.uniform(-2, 2, 3)
    ).astype("u1")


@pytest.mark.parametrize(
    ("format_name", "modes", "choices"),
    [
        ("JPEG", ("L", "RGB", "CMYK"), {"subsampling": (0, 1, 2), "progressive": BOTH}),
        ("WebP", ("L", "RGB", "RGBA"), {"lossless": BOTH, "method": (0, 4)}),
        (
            "AVIF",
            ("L", "RGB"),
            {"subsampling": ("4:2:0", "4:2:2", "4:4:4"), "range": ("full", "limited")},
        ),
    ],
)
def test_lossy_formats_in_each_mode_and_subsampling(tmp_path, rng, format_name, modes, choices):
    cases = []
    for mode, *values in itertools.product(modes, *choices.values()):
        options, pixels = dict(zip(choices, values, strict=True)), gradient(rng)
        pixels = np.dstack([pixels, gradient(rng)[..., 0]]) if mode == "RGBA" else pixels
        meant = over_black(np.asarray(Image.fromarray(pixels).convert(mode).convert("RGBA")) / 255)
        data = by_pillow([pixels], format_name, mode, quality=95, speed=10, **options)
        cases.append(Case(data, [meant], options | {"mode": mode}))
    check_against_writer(tmp_path, format_name.lower(), cases, 9 / 255)
    # ffmpeg refuses subsampled CMYK.
    known = [c for c in cases if c.traits["mode"] != "CMYK" or not c.traits["subsampling"]]
    check_against_ffmpeg(tmp_path, format_name.lower(), known, 5 / 255)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        ("1", "group3"),
        ("1", "group4"),
        ("RGB", "jpeg"),
        ("YCbCr", "jpeg"),
        ("L", "jpeg"),
        ("CMYK", "jpeg"),
        ("YCbCr", "tiff_lzw"),
    ],
)
def test_fax_jpeg_and_ycbcr_tiffs(tmp_path, rng, mode, compression):
    pixels = gradient(rng)
    meant = np.asarray(Image.fromarray(pixels).convert(mode).convert("RGB")) / 255
    data = by_pillow([pixels], "TIFF", mode, compression=compression)
    check_against_writer(tmp_path, "tif", [Case(data, [meant], {})], 9 / 255)


@pytest.mark.parametrize(
    ("format_name", "shortest_s", "tolerance"), [("WebP", 0.1, EXACT), ("AVIF", 0.01, 4 / 255)]
)
def test_animated_webp_and_avif_with_alpha(tmp_path, rng, format_name, shortest_s, tolerance):
    """ffmpeg 5.1 reads neither an animated WebP nor an AVIF's alpha."""
    frames = [np.dstack([gradient(rng), gradient(rng)[..., 0]])]
    for left in (2, 9, 15):
        frames.append(frames[-1].copy())
        frames[-1][4:9, left : left + 5] = (*rng.integers(256, size=3), pick(rng, 0, 99, 255))
    options = {"lossless": True, "quality": 100, "subsampling": "4:4:4", "speed": 10}
    data = by_pillow(frames, format_name, "RGBA", duration=[10, 20, 250, 40], **options)
    meant = [over_black(frame / 255) for frame in frames]
    case = Case(data, meant, {}, (shortest_s, 0.02, 0.25, 0.04))
    check_against_writer(tmp_path, format_name.lower(), [case], tolerance)


def test_an_avif_that_asks_to_be_cropped_is_refused(tmp_path, rng):
    pixels = rng.integers(256, size=(16, 24, 1), dtype="u1").repeat(3, axis=2)
    data = bytearray(by_pillow([pixels], "AVIF", icc_profile=bytes(28), quality=100, speed=10))
    # Pillow cannot write a crop, so one takes the place of a profile that is just as long.
    start = data.index(b"colrprof")
    data[start : start + 36] = b"clap" + struct.pack(">8i", 8, 1, 4, 1, -6, 1, 2, 1)
    links = data.index(b"ipma") + 15
    boxes = re.findall(rb"ispe|pixi|av1C|colr|clap", data[data.index(b"ipco") : links])
    # A crop must be marked as essential.
    data[data.index(boxes.index(b"clap") + 1, links)] |= 0x80
    assert not readable(tmp_path, [Case(data, [], {})], "asks to be cropped")


def with_true_checksums(data):
    """Otherwise no mangled PNG would get past them."""
    chunks, start = [], 8
    while start + 12 <= len(data):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        chunks.append((data[start + 4 : start + 8], data[start + 8 : end]))
        start = end + 4
    return png_of(chunks)


SEEDS = {
    "png": lambda rng: (
        random_png(rng, *pick(rng, *PNG_MODES), pick(rng, *BOTH), True, pick(rng, 0, 2)).data
    ),
    "gif": lambda rng: random_gif(rng, plain=False).data,
    "tif": lambda rng: (
        random_tiff(
            rng, pick(rng, 1, 2, 3, 5), pick(rng, 4, 8), 2, pick(rng, *BOTH), pick(rng, *BOTH)
        ).data
    ),
    "bmp": lambda rng: (
        random_bmp(
            rng, *pick(rng, (4, 2, 40), (8, 0, 12), (24, 0, 124), (16, 3, 40, (1, 6, 8)))
        ).data
    ),
    "avif": lambda rng: by_pillow([gradient(rng)] * pick(rng, 1, 2), "AVIF", speed=10),
    "icc": lambda rng: by_pillow([gradient(rng)[:1, :1]], "WebP", icc_profile=DISPLAY_P3),
}


@pytest.mark.parametrize("kind", SEEDS)
def test_a_mangled_or_cut_file_is_read_or_refused_with_a_cause(tmp_path, monkeypatch, rng, kind):
    # A mangled size would otherwise spend the test's time on one large picture.
    monkeypatch.setattr("ledloom.picture.formats.MOST_PIXELS", 10_000)
    path, refusals, rounds = tmp_path / "a", [], 100
    for clean in [SEEDS[kind](rng) for _ in range(10)] * (rounds // 10):
        data = bytearray(clean)
        for _ in range(rng.integers(1, 4)):
            data[rng.integers(len(data))] = pick(rng, 0, 1, 255, int(rng.integers(256)))
        data = bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)
        path.write_bytes(with_true_checksums(data) if kind == "png" else data)
        try:
            assert all(0 <= light.min() <= light.max() <= 1 for light in light_of(path, (2, 2)))
        except InputError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < rounds
    assert not [text for text in refusals if "()" in text or "memory" in text]

"""From files and raw streams to linear light."""

import io
import random
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import ExifTags, Image, ImageOps

from ledloom import InputError
from ledloom.picture.curves import LINEAR, SRGB
from ledloom.picture.files import NotAPicture, read_frames
from ledloom.picture.picture import read_raw_frames
from support.picture_files import bmp, gif_frame, light_of, png, tiff

PHOTOGRAPH = Path(matplotlib.get_data_path(), "sample_data/grace_hopper.jpg")
GIF_SCREEN = b"GIF89a\2\0\1\0\x80\0\0" + b"\xff\0\0\0\xff\0"
ONE_PIXEL = {256: [1], 257: [1], 258: [8], 262: [1]}
PLANES = ONE_PIXEL | {284: [2]}
SWATCHES = np.array(
    [[[255, 0, 0], [0, 128, 0], [0, 0, 64]], [[9, 9, 9], [0, 0, 0], [255] * 3]], "u1"
)


def saved(path, pixels, **options):
    Image.fromarray(np.asarray(pixels, np.uint8)).save(path, **options)
    return path


def flat_jpeg(width, height, process=0, bits=8, scanned=3):
    """Mid-grey in three components. Each table has one code, a 0 bit, which means "no change"."""
    components = b"\1\x11\0\2\x11\0\3\x11\0"
    spectrum = {0: b"\0\x3f\0", 2: b"\0\0\0", 3: b"\1\0\0"}[process]
    segments = [
        (0xDB, b"\0" + b"\1" * 64),
        (0xC0 + process, struct.pack(">BHHB", bits, height, width, 3) + components),
        (0xC4, b"\0\1" + bytes(16) + b"\x10\1" + bytes(16)),
        (0xDA, bytes([scanned]) + b"\1\0\2\0\3\0"[: 2 * scanned] + spectrum),
    ]
    head = b"".join(struct.pack(">BBH", 255, kind, len(body) + 2) + body for kind, body in segments)
    codes = width * height * 3 // (1 if process == 3 else 32)
    return b"\xff\xd8" + head + bytes(codes // 8 + 1) + b"\xff\xd9"


def animation(path, durations_ms, **options):
    frames = [Image.new("RGB", (4, 4), (51 * n, 0, 0)) for n in range(1, len(durations_ms) + 1)]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=durations_ms, **options)
    return path


@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tif", "webp"])
def test_a_picture_of_the_layouts_size_is_not_resampled(tmp_path, suffix):
    path = saved(tmp_path / f"a.{suffix}", SWATCHES, lossless=True)
    assert np.array_equal(light_of(path)[0], SWATCHES / 255)


@pytest.mark.parametrize("mode", ["P", "L", "1", "CMYK", "LA", "RGBA", "YCbCr"])
def test_every_mode_gives_the_colours_that_it_stores(tmp_path, mode):
    image = Image.fromarray(SWATCHES).convert(mode)
    image.save(tmp_path / "a.tif", compression="tiff_lzw")
    expected = np.asarray(image.convert("RGB")) / 255
    assert np.allclose(light_of(tmp_path / "a.tif")[0], expected, atol=1 / 255)


def test_a_cmyk_jpeg_is_not_inverted(tmp_path):
    Image.new("CMYK", (8, 8), (0, 255, 255, 0)).save(tmp_path / "a.jpg")
    assert light_of(tmp_path / "a.jpg", (1, 1))[0].ravel() == pytest.approx([1, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("colour_type", "samples", "expected"),
    [
        (0, [0x0102], [0x0102]),
        (2, [0x0102, 0x00FF, 0xFFFE], [0x0102, 0x00FF, 0xFFFE]),
        (4, [0x0302, 0x5555], [0x0302 / 3] * 3),
        (6, [3, 0x0300, 0xFFFF, 0x5555], [1, 0x0100, 0x5555]),
    ],
)
def test_a_16_bit_png_keeps_all_its_bits(tmp_path, colour_type, samples, expected):
    row = np.array(samples, ">u2").tobytes()
    (tmp_path / "a.png").write_bytes(png(1, 1, 16, colour_type, [row]))
    assert light_of(tmp_path / "a.png")[0].ravel() * 65535 == pytest.approx(expected)


@pytest.mark.parametrize(("colour_type", "bands"), [(0, 1), (2, 3)])
@pytest.mark.parametrize("depth", [8, 16])
def test_a_colour_marked_transparent_is_dark(tmp_path, colour_type, bands, depth):
    row = np.repeat([200, 201], bands).astype(f">u{depth // 8}").tobytes()
    key = (b"tRNS", struct.pack(">H", 200) * bands)
    (tmp_path / "a.png").write_bytes(png(2, 1, depth, colour_type, [row], [key]))
    assert light_of(tmp_path / "a.png")[0][0, :, 0] * (2**depth - 1) == pytest.approx([0, 201])


def test_alpha_dims_in_linear_light_and_hidden_colour_does_not_bleed(tmp_path):
    path = saved(tmp_path / "a.png", [[[255, 0, 0, 51], [0, 255, 0, 0]]])
    assert light_of(path, (1, 1), SRGB)[0].ravel() == pytest.approx([0.1, 0, 0])


def test_a_transparent_palette_entry_is_dark(tmp_path):
    image = Image.frombytes("P", (2, 1), b"\0\1")
    image.putpalette([255, 255, 255, 0, 0, 255])
    image.save(tmp_path / "a.gif", transparency=0)
    assert light_of(tmp_path / "a.gif")[0].tolist() == [[[0, 0, 0], [0, 0, 1]]]


def test_fine_stripes_scale_to_half_the_light_and_not_to_half_the_code(tmp_path):
    path = saved(tmp_path / "a.png", np.tile([0, 255], (700, 300)))
    assert light_of(path, (3, 7), SRGB)[0] == pytest.approx(np.full((7, 3, 1), 0.5))


def test_a_pixel_that_is_cut_counts_by_its_area(tmp_path):
    path = saved(tmp_path / "a.png", [[255, 0, 51]])
    assert light_of(path, (2, 1))[0].ravel() == pytest.approx([1 / 1.5, 0.2 / 1.5])
    assert light_of(path, (6, 1))[0].ravel() == pytest.approx([1, 1, 0, 0, 0.2, 0.2])


def test_a_photograph_scales_to_the_means_of_its_blocks():
    with Image.open(PHOTOGRAPH) as image:
        blocks = SRGB.decode(np.asarray(image)).reshape(60, 10, 64, 8, 3)
    assert light_of(PHOTOGRAPH, (64, 60), SRGB)[0] == pytest.approx(blocks.mean(axis=(1, 3)))


def test_contain_adds_dark_bars_and_cover_crops(tmp_path):
    path = saved(tmp_path / "a.png", [[51, 255, 102]])
    contained = light_of(path, (3, 3), fit="contain")[0].ravel()
    assert contained == pytest.approx([0, 0, 0, 0.2, 1, 0.4, 0, 0, 0])
    assert light_of(path, (2, 2), fit="cover")[0].ravel() == pytest.approx([1] * 4)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif"])
def test_exif_rotation_is_applied_once(tmp_path, orientation, suffix):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    path = saved(tmp_path / f"a.{suffix}", np.arange(6).reshape(2, 3) * 50, exif=exif)
    with Image.open(io.BytesIO(path.read_bytes())) as image:
        expected = np.atleast_3d(ImageOps.exif_transpose(image))[..., 0] / 255
    assert expected.shape == ((3, 2) if orientation > 4 else (2, 3))
    assert np.array_equal(light_of(path)[0][..., 0], expected)


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_an_animation_gives_each_frame_with_its_time(tmp_path, suffix):
    path = animation(tmp_path / f"a.{suffix}", [20, 250, 0], lossless=True)
    assert [frame.duration_s for frame in read_frames(path, most_frames=3)] == [0.02, 0.25, 0.1]
    assert [light[0, 0, 0] for light in light_of(path)] == [0.2, 0.4, 0.6]


def test_a_gif_frame_that_changes_one_pixel_keeps_the_others(tmp_path):
    changed = SWATCHES.copy()
    changed[1, 1] = 77
    saved(tmp_path / "a.gif", SWATCHES, save_all=True, append_images=[Image.fromarray(changed)])
    assert np.array_equal(light_of(tmp_path / "a.gif")[1], changed / 255)


def test_the_preview_in_a_phones_jpeg_is_not_played(tmp_path):
    path = animation(tmp_path / "a.jpg", [10, 10], format="MPO")
    assert [frame.duration_s for frame in read_frames(path, most_frames=9)] == [None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is not a picture"),
        (b"board = 1\n", "is not a picture"),
        (PHOTOGRAPH.read_bytes()[:20_000], "is damaged"),
        (png(1, 2, 8, 0, [b"a"]), "some of its rows are missing"),
        (png(1, 1, 8, 0, [b"a"])[:-13] + b"?", "'IDAT' has a wrong checksum"),
        (png(1, 1, 8, 3, [b"a"]), "it has no palette"),
        (png(1, 1, 8, 0, [b"a"], [(b"CgBI", b"")]), "needs the extension 'CgBI'"),
        (png(1, 1, 8, 0, [b"a"], [(b"acTL", b"\0\0\0\2" * 2)]), "states 2 frames, and has 0"),
        (GIF_SCREEN + gif_frame([[0]]) + gif_frame([[1]])[:5], "it is cut short"),
        (GIF_SCREEN + gif_frame([[0]]) + b"?" + gif_frame([[1]]), "begins no known block"),
        (b"GIF89a\0\x20\0\x20\0\0\0" + gif_frame([[0]]) * 15, "1,000,000,000 pixels in all"),
        (GIF_SCREEN + gif_frame([[0, 1]])[:10] + gif_frame([[0]])[10:] + b";", "is truncated"),
        (b"GIF89a\1\0\1\0\0\0\0!\xf9\1\0\0" + gif_frame([[0]]), "header has the wrong length"),
        (tiff(ONE_PIXEL | {257: [2], 259: [8]}, [zlib.compress(b"a")]), "is damaged"),
        (tiff(ONE_PIXEL | {339: [2]}, [b"a"]), "signed or floating-point samples"),
        (tiff(ONE_PIXEL | {258: [32]}, [b"abcd"]), "samples of 32 bits"),
        (tiff(ONE_PIXEL | {262: [8], 277: [3]}, [b"abc"]), "with Lab, raw or other"),
        (tiff(ONE_PIXEL | {262: [6], 277: [3]}, [b"abcdef"]), "uncompressed YCbCr"),
        (tiff(ONE_PIXEL | {258: [12]}, [b"ab"]), "samples of 12 bits"),
        (tiff(ONE_PIXEL | {258: [16], 262: [0]}, [b"ab"]), "grey in which zero is white"),
        (tiff(PLANES | {258: [16], 262: [2], 277: [3]}, [b"ab"] * 3), "planes of 16 bits"),
        (tiff(PLANES | {277: [2], 338: [2]}, [b"a"] * 2), "alpha in a plane"),
        (tiff(PLANES | {262: [2], 277: [3]}, [b"a"] * 2), "strips or tiles are missing"),
        (tiff(ONE_PIXEL | {266: [2]}, [b"a"]), "bits are reversed"),
        (tiff(ONE_PIXEL | {258: [4], 262: [2], 277: [3]}, [b"ab"]), "layout .* BitsPerSample .4"),
        (tiff(ONE_PIXEL, [b"a"], ">", big=True), "big-endian BigTIFF"),
        (tiff(ONE_PIXEL | {259: [8], 317: [3]}, [zlib.compress(b"a")]), "is damaged"),
        (tiff(ONE_PIXEL | {257: [2], 278: [1]}, [b"a"]), "strips or tiles are missing"),
        (tiff(ONE_PIXEL | {257: [20_000], 322: [20_000], 323: [1]}, [b"a"]), "far larger than"),
        (flat_jpeg(8, 8)[:2] + b"\xff\xfe\0\3a" * 1_100_000, "more than 1,000,000 blocks"),
        (flat_jpeg(8, 8, bits=12), "is a 12-bit JPEG"),
        (flat_jpeg(20_000, 13_000)[:200], "more than 250,000,000 pixels"),
        (flat_jpeg(12_000, 10_000, process=2)[:200], "more than 110,000,000 pixels"),
        (flat_jpeg(12_000, 10_000, scanned=1)[:200], "more than 110,000,000 pixels"),
        (png(9000, 9000, 8, 2, []), "more than 80,000,000 pixels"),
        (png(10_000, 10_000, 8, 2, []), "more than 80,000,000 pixels"),
        (png(2**31 - 1, 2**31 - 1, 8, 2, []), "more than 80,000,000 pixels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(InputError, match=message):
        light_of(tmp_path / "a.png")


def test_only_a_file_of_no_known_format_may_be_a_video(tmp_path):
    path = tmp_path / "a"
    with path.open("wb") as file:
        file.write(b"\0\0\0\x18ftypisom\0\0\2\0isomav01")
        file.truncate(257 << 20)
    with pytest.raises(NotAPicture):
        light_of(path)
    with path.open("r+b") as file:
        file.write(flat_jpeg(8, 8) * 2)
    with pytest.raises(NotAPicture, match="row of JPEGs"):
        light_of(path)
    path.write_bytes(png(1, 1, 7, 0, [b"a"]))
    with pytest.raises(InputError, match="is damaged") as raised:
        light_of(path)
    assert not isinstance(raised.value, NotAPicture)


def test_a_bmps_alpha_counts_unless_it_is_zero_everywhere(tmp_path):
    masks = struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000)
    for alpha, red in ((0, 1), (51, 0.2)):
        (tmp_path / "a").write_bytes(bmp(1, 1, 32, 3, bytes([0, 0, 255, alpha]), 124, masks))
        assert light_of(tmp_path / "a")[0].ravel() == pytest.approx([red, 0, 0])


def test_a_16_bit_png_is_turned_with_its_low_bytes(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 3
    row = np.arange(1, 7).astype(">u2").tobytes()
    (tmp_path / "a").write_bytes(png(2, 1, 16, 2, [row], [(b"eXIf", exif.tobytes()[6:])]))
    assert light_of(tmp_path / "a")[0].ravel() * 65535 == pytest.approx([4, 5, 6, 1, 2, 3])


def test_a_gifs_first_frame_enlarges_its_screen_and_later_ones_are_cropped(tmp_path):
    frames = gif_frame([[0, 0, 3]]) + gif_frame([[1, 1], [1, 1]], left=2) + gif_frame([[0]], top=5)
    (tmp_path / "a.gif").write_bytes(GIF_SCREEN + frames)
    greens = [light[..., 1].tolist() for light in light_of(tmp_path / "a.gif")]
    assert greens == [[[0, 0, 0]], [[0, 0, 1]], [[0, 0, 1]]]


def test_a_large_lossless_jpeg_is_not_shrunk_since_its_decoder_cannot(tmp_path):
    (tmp_path / "a.jpg").write_bytes(flat_jpeg(2000, 2000, process=3))
    frame = next(read_frames(tmp_path / "a.jpg", most_frames=1))
    assert (frame.width, frame.height) == (2000, 2000)
    assert (frame.rows(1999, 2000) == 128).all()


WITH_LITTLE_MEMORY = """
import resource, sys
from pathlib import Path
from ledloom import InputError
from ledloom.picture.curves import LINEAR
from ledloom.picture.files import read_frames

used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (48 << 20),) * 2)
for name in sys.argv[1:]:
    try:
        for frame in read_frames(Path(name), most_frames=1):
            print(round(frame.scaled(1, 1, LINEAR).mean() * 255))
    except InputError as error:
        print(error)
"""


def test_48_mib_suffice_for_a_phones_largest_jpegs_and_a_lack_of_memory_is_named(tmp_path):
    webp = bytearray(animation(tmp_path / "a.webp", [20, 20]).read_bytes())
    webp[24:30] = (5999).to_bytes(3, "little") * 2
    files = {
        "108.jpg": flat_jpeg(12_000, 9000),
        "200.jpg": flat_jpeg(16_320, 12_240),
        "progressive.jpg": flat_jpeg(12_000, 9000, process=2),
        "a.png": png(8000, 8000, 1, 0, [bytes(1000)] * 8000),
        "a.gif": b"GIF89a\0\x20\0\x20\0\0\0" + gif_frame([[0]]),
        "a.tif": tiff(ONE_PIXEL | {256: [8000], 257: [8000]}, [b"a"]),
        "a.webp": webp,
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    command = [sys.executable, "-c", WITH_LITTLE_MEMORY, *files]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    lacking = [f"there is not enough memory to read {name}" for name in list(files)[2:-1]]
    lacking.append("a.webp is damaged, or there is not enough memory to read it")
    assert [line.split(";")[0] for line in done.stdout.splitlines()] == ["128", "128", *lacking]


def test_too_many_bytes_or_frames_are_refused_before_any_is_decoded(tmp_path):
    with pytest.raises(InputError, match="has 3 frames, and 2 are the most"):
        next(read_frames(animation(tmp_path / "a.gif", [10] * 3), most_frames=2))
    with (tmp_path / "a.gif").open("ab") as file:
        file.truncate(257 << 20)
    with pytest.raises(InputError, match="256 MiB at most"):
        next(read_frames(tmp_path / "a.gif", most_frames=3))


@pytest.mark.parametrize("suffix", ["png", "gif", "jpg", "bmp", "tif", "webp"])
def test_a_mangled_file_is_read_or_refused(tmp_path, monkeypatch, suffix):
    # A mangled size would otherwise spend the test's time on one large picture.
    monkeypatch.setattr("ledloom.picture.formats.MOST_PIXELS", 10_000)
    path = tmp_path / f"a.{suffix}"
    clean = saved(path, SWATCHES) if suffix in ("jpg", "bmp") else animation(path, [10, 20])
    data = clean.read_bytes()
    chance = random.Random(suffix)
    refused = 0
    for _ in range(200):
        mangled = bytearray(data)
        for _ in range(chance.randint(1, 3)):
            mangled[chance.randrange(len(data))] = chance.randrange(256)
        path.write_bytes(mangled)
        try:
            assert all(0 <= light.min() <= light.max() <= 1 for light in light_of(path, (2, 2)))
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("pixel_format", "data", "expected"),
    [
        ("gray", b"\x33", [0.2]),
        ("gray16le", b"\1\0", [1 / 65535]),
        ("gray16be", b"\1\0", [256 / 65535]),
        ("rgb24", b"\xff\x33\0", [1, 0.2, 0]),
        ("bgr24", b"\xff\x33\0", [0, 0.2, 1]),
        ("rgba", b"\xff\x33\0\x33", [0.2, 0.04, 0]),
        ("bgra", b"\xff\x33\0\x33", [0, 0.04, 0.2]),
        ("rgb48le", b"\1\0\0\1\xff\xff", [1 / 65535, 256 / 65535, 1]),
        ("rgb48be", b"\1\0\0\1\xff\xff", [256 / 65535, 1 / 65535, 1]),
    ],
)
def test_raw_frames_are_read_in_ffmpegs_formats(pixel_format, data, expected):
    frames = read_raw_frames(io.BytesIO(bytes(len(data)) + data), 1, 1, pixel_format, None)
    dark, lit = (frame.scaled(1, 1, LINEAR).ravel() for frame in frames)
    assert not dark.any()
    assert lit == pytest.approx(expected)


def test_a_stream_that_ends_inside_a_frame_says_so():
    with pytest.raises(InputError, match="ended 4 bytes into a frame, and 2x1 rgb24 takes 6"):
        list(read_raw_frames(io.BytesIO(bytes(10)), 2, 1, "rgb24", None))

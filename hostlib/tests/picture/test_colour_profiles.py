"""A picture's own colour space, from its profile or its format's fields, is converted to sRGB."""

import io
import itertools
import struct
import zlib

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms

from ledloom import InputError
from ledloom.picture.curves import SRGB
from support.picture_files import (
    DISPLAY_P3,
    P3_COLOURANTS,
    bmp,
    gif_frame,
    icc,
    light_of,
    parametric,
    png,
    rgb_profile,
    tiff,
)

# What a phone stores for sRGB's pure green.
P3_GREEN = (117, 251, 76)


@pytest.fixture
def light(tmp_path):
    def of(data):
        (tmp_path / "a").write_bytes(data)
        return light_of(tmp_path / "a", curve=SRGB)[-1]

    return of


def saved(image, format_name, **options):
    file = io.BytesIO()
    image.save(file, format_name, **options)
    return file.getvalue()


def one_pixel(samples, *chunks, depth=8):
    row = np.array(samples, f">u{depth // 8}").tobytes()
    return png(1, 1, depth, {1: 0, 2: 4, 3: 2, 4: 6}[len(samples)], [row], chunks)


def iccp(profile):
    return b"iCCP", b"name\0\0" + zlib.compress(profile)


def gama(number):
    return b"gAMA", number.to_bytes(4)


def in_p3(format_name, **options):
    image = Image.new("RGB", (8, 8), P3_GREEN)
    options |= {"icc_profile": DISPLAY_P3, "quality": 100, "lossless": True}
    return saved(image, format_name, **options)


def avif_with(primaries, transfer):
    data = saved(Image.new("RGB", (8, 8), P3_GREEN), "AVIF", quality=100)
    start = data.index(b"nclx") + 4
    return data[:start] + struct.pack(">HH", primaries, transfer) + data[start + 4 :]


def green_bmp(space):
    return bmp(1, 1, 24, 0, bytes([*P3_GREEN[::-1], 0]), 124, bytes(16) + space)


def in_adobe_rgb():
    """As cameras do it, with a name in the EXIF data and no profile."""
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.IFD.Interop: {1: "R03"}}
    return saved(Image.new("RGB", (8, 8), (144, 255, 60)), "JPEG", exif=exif, quality=100)


P3_CHRM = b"cHRM", struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000)
P3_FILES = {
    **{name: in_p3(name) for name in ("PNG", "JPEG", "WebP", "AVIF")},
    "APNG": in_p3("PNG", save_all=True, append_images=[Image.new("RGB", (8, 8), (118, 251, 76))]),
    "TIFF": tiff(
        {256: [1], 257: [1], 258: [8], 262: [2], 277: [3], 34675: DISPLAY_P3}, [bytes(P3_GREEN)]
    ),
    "GIF": b"GIF89a\1\0\1\0\x80\0\0"
    + bytes(P3_GREEN * 2)
    + b"!\xff\x0bICCRGBG1012"
    + b"".join(bytes([1, byte]) for byte in DISPLAY_P3)
    + b"\0"
    + gif_frame([[0]]),
    "palette": png(1, 1, 8, 3, [b"\0"], [iccp(DISPLAY_P3), (b"PLTE", bytes(P3_GREEN))]),
    "cICP": one_pixel(P3_GREEN, (b"cICP", bytes([12, 13, 0, 1])), iccp(DISPLAY_P3)),
    "cHRM": one_pixel(P3_GREEN, gama(45455), P3_CHRM),
    "cICP alone": one_pixel(P3_GREEN, (b"cICP", bytes([12, 13, 0, 1])), gama(100_000)),
    "nclx": avif_with(12, 13),
    "Adobe RGB": in_adobe_rgb(),
    "16 bits": one_pixel([257 * each for each in P3_GREEN], iccp(DISPLAY_P3), depth=16),
}


@pytest.mark.parametrize("name", P3_FILES)
def test_a_phones_pure_green_lights_only_green(light, name):
    assert light(P3_FILES[name])[0, 0] == pytest.approx([0, 1, 0], abs=0.012)


def test_display_p3_gives_the_nearest_samples_of_srgb(light):
    p3_to_srgb = [[1.22494, -0.22494, 0], [-0.04206, 1.04206, 0], [-0.01964, -0.07864, 1.09827]]
    pixels = np.random.default_rng(1).integers(256, size=(20, 20, 3), dtype="u1")
    meant = SRGB.encode(SRGB.decode(pixels) @ np.transpose(p3_to_srgb))
    ours = SRGB.encode(light(saved(Image.fromarray(pixels), "PNG", icc_profile=DISPLAY_P3)))
    assert abs(ours - meant.astype(int)).max() <= 1


def test_a_linear_profile_keeps_the_dark_steps_of_16_bits(light):
    profile = iccp(rgb_profile(P3_COLOURANTS, parametric(0, 1)))
    for grey in (40, 100, 300, 65535):
        ours = light(one_pixel([grey] * 3, profile, depth=16))
        assert ours.ravel() * 65535 == pytest.approx([grey] * 3, rel=0.05)


@pytest.mark.parametrize(
    ("primaries", "red"), [(5, [1, 0, 0]), (6, [0.9395, 0.0178, 0])], ids=["PAL", "NTSC"]
)
def test_a_frame_of_bt_601_video_is_converted(light, primaries, red):
    data = one_pixel([255, 0, 0], (b"cICP", bytes([primaries, 6, 0, 1])))
    assert light(data)[0, 0] == pytest.approx(red, abs=2e-4)


def test_a_profile_keeps_alpha(light):
    ours = light(one_pixel([0x4040] * 3 + [0x5555], iccp(DISPLAY_P3), depth=16))
    assert ours.ravel() == pytest.approx([SRGB(np.array(0x40 / 255)) / 3] * 3, rel=5e-4)


@pytest.mark.parametrize(
    "chunks",
    [
        [iccp(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())],
        [(b"sRGB", b"\0"), gama(100_000), P3_CHRM],
        [gama(45455)],
        [(b"cICP", bytes([1, 13, 0, 1])), iccp(DISPLAY_P3)],
    ],
    ids=["profile", "sRGB", "gAMA", "cICP"],
)
def test_the_samples_of_an_srgb_picture_stay_exact(light, chunks):
    for depth in (8, 16):
        plain = light(one_pixel([1, 200, 0], depth=depth))
        assert np.array_equal(light(one_pixel([1, 200, 0], *chunks, depth=depth)), plain)


@pytest.mark.parametrize(
    ("data", "expected"),
    [(one_pixel([51], gama(100_000)), 0.2), (one_pixel([51, 51], gama(50_000)), 0.008)],
    ids=["linear", "gamma 2"],
)
def test_a_grey_follows_its_files_gamma(light, data, expected):
    assert light(data) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("samples", [[51], [51, 51, 51]], ids=["grey", "RGB"])
@pytest.mark.parametrize(
    "profile",
    [icc(b"GRAY", {b"kTRC": parametric(0, 2)}), rgb_profile(P3_COLOURANTS, parametric(0, 2))],
    ids=["grey profile", "RGB profile"],
)
def test_a_grey_follows_its_profiles_curve(light, samples, profile):
    assert (
        SRGB.encode(light(one_pixel(samples, iccp(profile)))) == SRGB.encode(np.array(0.04))
    ).all()


@pytest.mark.parametrize("format_name", ["JPEG", "TIFF"])
def test_a_cmyk_profile_is_applied(light, format_name):
    # A press whose cyan ink is a grey of L* 60, and whose other inks are black.
    corners = itertools.product((0, 1), repeat=4)
    table = [(0 if any(others) else 153 if cyan else 255, 128, 128) for cyan, *others in corners]
    ramp, unit = bytes(range(256)), struct.pack(">9i", *np.eye(3, dtype=int).ravel() << 16)
    lut = b"mft1\0\0\0\0\4\3\2\0" + unit + ramp * 4 + bytes(np.ravel(table).tolist()) + ramp * 3
    profile = icc(b"CMYK", {b"A2B0": lut}, b"Lab ")
    data = saved(Image.new("CMYK", (8, 8), (255, 0, 0, 0)), format_name, icc_profile=profile)
    assert light(data)[0, 0] == pytest.approx([(76 / 116) ** 3] * 3, abs=0.01)


def test_a_profile_for_other_samples_is_ignored_with_a_warning(light, caplog):
    assert light(one_pixel([255, 0, 0], iccp(icc(b"CMYK", {})))).ravel().tolist() == [1, 0, 0]
    assert "profile is for other samples" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (one_pixel([0], iccp(DISPLAY_P3[:300])), "damaged colour profile"),
        (one_pixel([0], iccp(b"")), "damaged colour profile"),
        (one_pixel([0], (b"iCCP", b"name\0\0not zlib")), "damaged colour profile"),
        (saved(Image.new("RGB", (1, 1)), "TIFF", icc_profile=bytes(17 << 20)), "more than 16 MiB"),
        (one_pixel([0], iccp(bytes(2 << 20))), "colour profile or a text of more than 1 MiB"),
        (one_pixel([0], (b"cHRM", b"\0\0\1\0" * 8)), "primary colours are impossible"),
        (one_pixel([0], (b"cICP", bytes([1, 13, 0, 0]))), "narrow range"),
        (one_pixel([0], (b"cICP", bytes([9, 16, 0, 1]))), r"HDR picture \(PQ\)"),
        (one_pixel([0], (b"cICP", bytes([10, 17, 0, 1]))), "primaries 10, transfer 17"),
        (avif_with(9, 18), r"HDR picture \(HLG\)"),
        (avif_with(22, 13), "primaries 22, transfer 13"),
        (green_bmp(b"KNIL"), "BMP with a colour profile"),
        (green_bmp(b"DEBM"), "BMP with a colour profile"),
        (green_bmp(struct.pack("<4x12I", *range(1, 13))), "or a calibration"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_colours_that_cannot_be_shown_right_are_refused(light, data, message):
    with pytest.raises(InputError, match=message):
        light(data)

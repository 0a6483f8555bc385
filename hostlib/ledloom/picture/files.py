"""Picture files: reading them as upright frames in sRGB, within limits, and writing a GIF."""

import io
import logging
import re
import struct
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageCms

from ..base.errors import InputError
from ..base.outputs import PICTURE_MARK, keep_users_file
from .curves import SRGB, Light, Samples
from .formats import (
    FORMATS,
    SRGB_PRIMARIES,
    Contents,
    Frame,
    Refused,
    Space,
    check_blocks,
    is_row_of_jpegs,
)
from .picture import Picture, samples_of

LARGEST_FILE_BYTES = 256 << 20
LARGEST_PROFILE_BYTES = 16 << 20
MOST_ANIMATION_PIXELS = 1_000_000_000

_USE_FFMPEG = "shorten it, or make a video of it, as with `ffmpeg -i in.gif out.mkv`"
# By EXIF orientation.
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_PROFILE_MODES = {"GRAY": "L", "RGB ": "RGB", "CMYK": "CMYK"}
# From XYZ to the responses in which the eye adapts to a white.
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)

_USUAL_SIDE, _LARGEST_PITCH, _SMALLEST_PITCH_WITH_GAP = 512, 32, 4
# Pillow keeps every frame until the file is written.
_MOST_WRITTEN_PIXELS = 200_000_000
_LONGEST_SIDE = 0xFFFF
# A GIF counts in hundredths of a second, and browsers slow down a frame of just one.
_TICK_MS, _FEWEST_TICKS, _MOST_TICKS = 10, 2, 0xFFFF
_GAP = 255  # in the palette

_log = logging.getLogger(__name__)

Pixels = NDArray[np.uint8]
# From samples of 8 or 16 bits without their alpha, to sRGB.
_Conversion = Callable[[NDArray[Any]], NDArray[Any]]


class NotAPicture(InputError):
    """A file of any size that does not begin as a picture does. It may be a video."""


class _CountedReads(io.BufferedReader):
    """A parser keeps something of each block, and reads up to four times for one."""

    _reads = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self._reads += 1
        check_blocks(self._reads // 4)
        return super().read(size)


def read_frames(path: Path, *, most_frames: int) -> Iterator[Picture]:
    """Each frame can be read until the next is asked for."""
    with _refusing(path):
        if not path.is_file():
            reason = "it is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"cannot read the picture {path}: {reason}")
        file = _CountedReads(io.FileIO(path))
    with file:
        with _refusing(path):
            contents = _contents(file, path)
            _check_length(contents, most_frames)
            to_srgb, turn = _conversion(contents), _turn(contents.opened)
        frames = iter(contents.frames)
        for _ in range(contents.length):
            with _refusing(path):
                image, duration_s, low_bytes = next(frames)
                if turn is not None:
                    image = image.transpose(turn)
                    low_bytes = low_bytes and low_bytes.transpose(turn)
            frame = Frame(image, duration_s if contents.length > 1 else None, low_bytes)
            yield _picture(frame, to_srgb, path)


def _contents(file: _CountedReads, path: Path) -> Contents:
    beginning = file.read(64)
    file.seek(0)
    for name, (pattern, read) in FORMATS.items():
        if re.match(pattern, beginning, re.DOTALL):
            if name == "JPEG" and is_row_of_jpegs(file):
                raise NotAPicture(f"{path} is a row of JPEGs, and so no single picture")
            if path.stat().st_size > LARGEST_FILE_BYTES:
                raise Refused(
                    f"is too large: a picture may have {LARGEST_FILE_BYTES >> 20} MiB at most"
                )
            file.seek(0)
            return read(file)
    raise NotAPicture(f"{path} is not a picture that ledloom reads ({', '.join(FORMATS)})")


def _check_length(contents: Contents, most_frames: int) -> None:
    if contents.length > most_frames:
        raise Refused(
            f"has {contents.length:,} frames, and {most_frames:,} are the most "
            f"for these devices; {_USE_FFMPEG}"
        )
    if contents.pixels > MOST_ANIMATION_PIXELS:
        raise Refused(f"has more than {MOST_ANIMATION_PIXELS:,} pixels in all; {_USE_FFMPEG}")


def _turn(image: Image.Image) -> Image.Transpose | None:
    try:
        # An animated PNG's own method would decode a frame, to look behind it.
        return _TURNS.get(Image.Image.getexif(image).get(ExifTags.Base.Orientation, 1))
    except (SyntaxError, ValueError):
        return None  # Damaged EXIF data leaves the picture sound.


def _picture(frame: Frame, to_srgb: _Conversion | None, path: Path) -> Picture:
    image, duration_s, low_bytes = frame

    def rows(top: int, bottom: int) -> Samples:
        with _refusing(path):
            strip = image.crop(box := (0, top, image.width, bottom))
            if to_srgb and strip.mode == "CMYK":
                return to_srgb(np.asarray(strip))
            samples: NDArray[Any]
            if low_bytes:
                samples = np.asarray(strip, np.uint16) << 8 | np.asarray(low_bytes.crop(box))
                if key := strip.info.get("transparency"):
                    samples[(samples == key).all(axis=2)] = 0
            else:
                samples = samples_of(strip)
            if not to_srgb:
                return samples
            if samples.shape[2] % 2:
                return to_srgb(samples)
            return np.dstack([_widened(to_srgb(samples[..., :-1])), _widened(samples[..., -1])])

    return Picture(image.width, image.height, rows, duration_s)


def _conversion(contents: Contents) -> _Conversion | None:
    """None if the samples are to stay as they are."""
    opened = contents.opened
    if contents.space:
        return _by_space(contents.space)
    if "icc_profile" not in opened.info:
        return None
    # Pillow gives None for a profile that it could not unpack.
    if len(data := opened.info["icc_profile"] or b"") > LARGEST_PROFILE_BYTES:
        raise Refused(
            f"has a colour profile of more than {LARGEST_PROFILE_BYTES >> 20} MiB; "
            "export it as sRGB"
        )
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(data))
        mode = _PROFILE_MODES.get(profile.profile.xcolor_space)
        if mode is None or (mode == "CMYK") != (opened.mode == "CMYK"):
            # Programs that convert a picture often leave its old profile in it.
            _log.warning("the picture's colour profile is for other samples, so it is ignored")
            return None
        return _by_profile(profile, mode)
    except (OSError, ValueError, ImageCms.PyCMSError):
        raise Refused(
            "has a damaged colour profile; export it again, or remove the profile"
        ) from None


def _by_space(space: Space) -> _Conversion | None:
    is_srgb = np.allclose(space.primaries, SRGB_PRIMARIES, atol=0.002)
    if is_srgb and not space.gamma:
        return None
    fractions = np.linspace(0, 1, 1 << 16)
    light = fractions**space.gamma if space.gamma else SRGB(fractions)
    if is_srgb:
        return _by_curve(SRGB.inverse(light))
    mix = np.linalg.solve(_to_responses(SRGB_PRIMARIES), _to_responses(space.primaries))

    def convert(samples: NDArray[Any]) -> NDArray[Any]:
        mixed = np.broadcast_to(light[_widened(samples)], (*samples.shape[:2], 3)) @ mix.T
        return (SRGB.inverse(mixed.clip(0, 1)) * 65535).round().astype(np.uint16)

    return convert


def _to_responses(primaries: Sequence[float]) -> Light:
    """The matrix from linear RGB to the eye's responses, as shares of those to white."""
    x, y = np.reshape(primaries, (4, 2)).T
    responses = _BRADFORD @ [x, y, 1 - x - y]
    white, colours = responses[:, :1], responses[:, 1:]
    if white.min() <= 0 or abs(np.linalg.det(colours)) < 1e-6:
        raise ValueError("its primary colours are impossible")
    return np.asarray(colours * np.linalg.solve(colours, white).T / white, np.float64)


def _by_profile(profile: ImageCms.ImageCmsProfile, mode: str) -> _Conversion | None:
    """Pillow has 8 bits for this, so a picture whose profile is sRGB's keeps its own samples."""
    transform = ImageCms.buildTransform(
        profile,
        ImageCms.createProfile("sRGB"),
        mode,
        "RGB",
        ImageCms.Intent.RELATIVE_COLORIMETRIC,
        # The darkest ink should be an LED that is off.
        ImageCms.Flags.BLACKPOINTCOMPENSATION,
    )

    def convert(samples: NDArray[Any]) -> NDArray[Any]:
        if samples.itemsize == 2:
            # Between two 8-bit neighbours, or a linear profile would show steps in the dark.
            below, rest = np.divmod(samples, 257)
            low, high = (convert(each.astype(np.uint8)) for each in (below, below + (rest > 0)))
            return np.asarray(low * (257 - rest) + high * rest, np.uint16)
        height, width, bands = samples.shape
        image = Image.frombytes("L" if bands == 1 else mode, (width, height), samples.tobytes())
        return np.asarray(transform.apply(image.convert(mode)))

    steps = np.arange(0, 256, 1 if mode == "L" else 15, dtype=np.uint8)
    probe = np.stack(np.meshgrid(*[steps] * len(mode)), -1).reshape(1, -1, len(mode))
    if mode != "CMYK" and abs(convert(probe) - probe.astype(int)).max() <= 1:
        return None
    # A grey profile also serves a palette or a screen, which are read as RGB.
    return _by_curve(convert(probe)[0, :, 1] / 255) if mode == "L" else convert


def _by_curve(fractions: Light) -> _Conversion:
    """`fractions` are what evenly spaced samples become in sRGB."""
    places = np.linspace(0, 65535, len(fractions))
    table = np.interp(np.arange(1 << 16), places, fractions * 65535).round().astype(np.uint16)
    return lambda samples: table.take(_widened(samples))


def _widened(samples: NDArray[Any]) -> NDArray[np.uint16]:
    return samples.astype(np.uint16) * np.uint16(257 if samples.itemsize == 1 else 1)


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They are about damaged metadata, or about sizes that the readers have checked.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Refused as reason:
        raise InputError(f"{path} {reason}") from None
    except MemoryError:
        raise InputError(
            f"there is not enough memory to read {path}; scale it down, or close other programs"
        ) from None
    except Image.DecompressionBombError:
        raise InputError(f"{path} is too large to decompress; scale it down first") from None
    # The decoders report damage with exceptions of many kinds.
    except Exception as error:
        if isinstance(error, PermissionError):
            raise InputError(f"cannot read the picture {path}: {error.strerror}") from None
        cause = "a header has the wrong length" if isinstance(error, struct.error) else str(error)
        cause = cause or type(error).__name__
        raise InputError(f"{path} is damaged ({cause}); save or download it again") from None


def write_gif(path: Path, frames: Iterable[tuple[Sequence[Pixels], float]]) -> None:
    """Each LED is a square. A frame has a picture for each display, and its time in seconds."""
    keep_users_file(path, "a picture", PICTURE_MARK)
    timed = [(_stacked(pictures), ticks) for pictures, ticks in _in_ticks(frames)]
    height, width, _ = timed[0][0].shape
    if max(width, height) > _LONGEST_SIDE:
        raise InputError(f"a GIF cannot be {width} × {height} pixels; choose one --device")
    affordable = int((_MOST_WRITTEN_PIXELS / (len(timed) * width * height)) ** 0.5)
    pitch = max(min(_USUAL_SIDE // max(width, height), _LARGEST_PITCH, affordable), 1)
    images = [_enlarged(pixels, pitch) for pixels, _ in timed]
    try:
        save_gif(path, images, [ticks * _TICK_MS for _, ticks in timed])
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --gif") from None


def save_gif(path: Path, images: Iterable[Image.Image], duration_ms: int | list[int]) -> None:
    """It loops, and has the mark that lets a later command replace it."""
    first, *others = images
    first.save(
        path,
        "GIF",
        save_all=True,
        append_images=others,
        duration=duration_ms,
        loop=0,
        comment=PICTURE_MARK,
    )


def _in_ticks(
    frames: Iterable[tuple[Sequence[Pixels], float]],
) -> Iterator[tuple[Sequence[Pixels], int]]:
    """Frames that are too short are left out, so that the whole keeps its speed and its end."""
    end_s, written = 0.0, 0
    left_out = None
    for pictures, duration_s in frames:
        end_s += duration_s
        left_out = pictures
        if (ticks := round(end_s * 1000 / _TICK_MS) - written) >= _FEWEST_TICKS:
            yield pictures, min(ticks, _MOST_TICKS)
            written += ticks
            left_out = None
    if left_out:
        yield left_out, _FEWEST_TICKS


def _stacked(pictures: Sequence[Pixels]) -> Pixels:
    """One below the other, with a dark row between them."""
    width = max(each.shape[1] for each in pictures)
    padded = [np.pad(each, ((0, 1), (0, width - each.shape[1]), (0, 0))) for each in pictures]
    return np.vstack(padded)[:-1]


def _enlarged(pixels: Pixels, pitch: int) -> Image.Image:
    small = Image.fromarray(pixels).quantize(_GAP)
    indices = np.asarray(small).repeat(pitch, axis=0).repeat(pitch, axis=1)
    if pitch >= _SMALLEST_PITCH_WITH_GAP:
        indices[pitch - 1 :: pitch] = indices[:, pitch - 1 :: pitch] = _GAP
    image = Image.fromarray(indices)
    image.putpalette(bytes(small.getpalette() or ())[: 3 * _GAP].ljust(3 * 256, b"\0"))
    return image

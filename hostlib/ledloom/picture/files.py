"""Picture files: which format one has, the limits on all of them, and why one is refused."""

import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from PIL import Image

from ..base.errors import InputError
from .curves import Samples
from .formats import avif, bmp, gif, jpeg, png, tiff, webp
from .formats.raster import Frames, Raster, Refused
from .picture import Picture

LARGEST_FILE_BYTES = 256 << 20
MOST_ANIMATION_PIXELS = 1_000_000_000

# How the files of each format begin, and their reader.
_FORMATS = {
    "PNG": (re.escape(png.SIGNATURE), png.read),
    "JPEG": (rb"\xff\xd8\xff", jpeg.read),
    "GIF": (rb"GIF8[79]a", gif.read),
    "WebP": (rb"RIFF....WEBPVP8[ LX]", webp.read),
    "AVIF": (rb"....ftyp(avi[fs]|m[is]f1(....){1,12}avi[fs])", avif.read),
    "BMP": (rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", bmp.read),
    "TIFF": (rb"II[*+]\0|MM\0[*+]", tiff.read),
}
_USE_FFMPEG = "shorten it, or make a video of it, as with `ffmpeg -i in.gif out.mkv`"


class NotAPicture(InputError):
    """A file of any size that does not begin as a picture does. It may be a video."""


def read_frames(path: Path, *, most_frames: int) -> Iterator[Picture]:
    """The upright frames of a file, in sRGB. Each can be read until the next is asked for."""
    with _refusing(path):
        if not path.is_file():
            reason = "it is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"cannot read the picture {path}: {reason}")
        file = path.open("rb")
    with file:
        with _refusing(path):
            read = _reader(file, path)
            if path.stat().st_size > LARGEST_FILE_BYTES:
                raise Refused(
                    f"is too large: a picture may have {LARGEST_FILE_BYTES >> 20} MiB at most"
                )
            frames = read(file)
            _check_length(frames, most_frames)
        rasters = iter(frames.rasters)
        for _ in range(frames.count):
            with _refusing(path):
                raster = next(rasters).upright(frames.orientation)
            if frames.to_srgb:
                raster = raster.mapped(frames.to_srgb)
            yield _picture(raster, path, timed=frames.count > 1)


def _reader(file: BinaryIO, path: Path) -> Callable[[BinaryIO], Frames]:
    beginning = file.read(64)
    file.seek(0)
    if re.match(_FORMATS["JPEG"][0], beginning) and jpeg.is_sequence(file):
        raise NotAPicture(f"{path} is a row of JPEGs, and so no single picture")
    file.seek(0)
    for pattern, read in _FORMATS.values():
        if re.match(pattern, beginning, re.DOTALL):
            return read
    raise NotAPicture(f"{path} is not a picture that ledloom reads ({', '.join(_FORMATS)})")


def _check_length(frames: Frames, most_frames: int) -> None:
    if frames.count > most_frames:
        raise Refused(
            f"has {frames.count:,} frames, and {most_frames:,} are the most "
            f"for these devices; {_USE_FFMPEG}"
        )
    if frames.pixels > MOST_ANIMATION_PIXELS:
        raise Refused(f"has more than {MOST_ANIMATION_PIXELS:,} pixels in all; {_USE_FFMPEG}")


def _picture(raster: Raster, path: Path, *, timed: bool) -> Picture:
    def rows(top: int, bottom: int) -> Samples:
        with _refusing(path):
            return raster.part(slice(top, bottom), slice(0, raster.width))

    return Picture(raster.width, raster.height, rows, raster.duration_s if timed else None)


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

"""JPEG. A large one is shrunk by its decoder, so it never exists at its full size."""

import io
import math
import mmap
import struct
from collections.abc import Iterator
from typing import BinaryIO

from PIL import ExifTags, Image
from PIL.JpegImagePlugin import JpegImageFile

from ..curves import Curve
from .icc import damaged_profile, of_profile
from .raster import (
    Conversion,
    Frames,
    Raster,
    Refused,
    check_blocks,
    check_size,
    needing,
    orientation_of,
)
from .spaces import ADOBE_PRIMARIES, of_curves, to_xyz

MOST_JPEG_PIXELS = 250_000_000
# With several scans, the decoder keeps two bytes for each sample until it has read the last.
MOST_MULTI_SCAN_PIXELS = 110_000_000

# A JPEG is decoded at 1/2, 1/4 or 1/8 of its size if that leaves this many pixels.
_AMPLE_PIXELS = 1_000_000
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SCAN_MARKER = 0xDA
_PROGRESSIVE, _LOSSLESS = 2, 3


def read(file: BinaryIO) -> Frames:
    process, header, in_first_scan = _headers(file)
    bits, height, width, components = struct.unpack_from(">BHHB", header)
    if bits != 8:
        raise Refused(f"is a {bits}-bit JPEG; save it with 8 bits, or as a PNG")
    several_scans = process == _PROGRESSIVE or in_first_scan < components
    if process == _LOSSLESS:
        check_size(width, height)
    else:
        check_size(width, height, MOST_MULTI_SCAN_PIXELS if several_scans else MOST_JPEG_PIXELS)

    file.seek(0)
    # `Image.open` would apply Pillow's own limit, which takes no account of the shrinking.
    image = JpegImageFile(file)
    if process != _LOSSLESS and (shrink := int(math.sqrt(width * height / _AMPLE_PIXELS))) > 1:
        image.draft(None, (max(1, width // shrink), max(1, height // shrink)))
    with needing(2 * components * width * height if several_scans else 0):
        raster = Raster.of_image(image)
    return Frames(1, width * height, [raster], _to_srgb(image), orientation_of(image))


def _headers(file: BinaryIO) -> tuple[int, bytes, int]:
    """The coding process, the frame's header, and the number of components in the first scan."""
    frame = None
    for marker, body in _segments(file):
        if marker in _FRAME_MARKERS:
            frame = marker & 3, body
        elif marker == _SCAN_MARKER and frame and body:
            return *frame, body[0]
    raise ValueError("it ends before its picture begins")


def _segments(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    count = 0
    while len(pair := file.read(2)) == 2:
        check_blocks(count := count + 1)
        if pair[0] != 0xFF or pair[1] in (0, 0xFF) or 0xD0 <= pair[1] <= 0xD9:
            file.seek(-1, io.SEEK_CUR)
        else:
            yield pair[1], file.read(max(0, int.from_bytes(file.read(2)) - 2))


def _to_srgb(image: Image.Image) -> Conversion | None:
    # Pillow gives None for a profile that lacks some of its segments.
    if (profile := image.info.get("icc_profile")) is None and "icc_profile" in image.info:
        raise damaged_profile()
    if not profile and image.mode == "RGB" and _is_adobe_rgb(image):
        return of_curves([Curve("Adobe RGB", gamma=563 / 256)], to_xyz(ADOBE_PRIMARIES))
    return of_profile(profile, cmyk=image.mode == "CMYK")


def _is_adobe_rgb(image: Image.Image) -> bool:
    """Cameras say so in their EXIF data, and embed no profile."""
    try:
        return image.getexif().get_ifd(ExifTags.IFD.Interop).get(1) == "R03"
    # Absent or damaged EXIF data raises many kinds of exception, and leaves the picture sound.
    except Exception:
        return False


def is_sequence(file: BinaryIO) -> bool:
    """Whether another JPEG follows at once, and is no depth map or gain map of the first."""
    for marker, body in _segments(file):
        if body.startswith(b"MPF\0"):
            return False
        if marker == _SCAN_MARKER:
            break
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = data.find(b"\xff\xd9", file.tell())
        return end > 0 and data[end + 2 : end + 4096].lstrip(b"\0\r\n").startswith(b"\xff\xd8\xff")

"""Frames with no header, as `ffmpeg -f rawvideo` writes them."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..base.errors import InputError
from .curves import Samples
from .picture import MOST_PIXELS, Picture

# By ffmpeg's name: the type of a sample, and where grey or red, green, blue, and alpha are.
PIXEL_FORMATS = {
    "gray": ("u1", [0]),
    "gray16le": ("<u2", [0]),
    "gray16be": (">u2", [0]),
    "rgb24": ("u1", [0, 1, 2]),
    "bgr24": ("u1", [2, 1, 0]),
    "rgba": ("u1", [0, 1, 2, 3]),
    "bgra": ("u1", [2, 1, 0, 3]),
    "rgb48le": ("<u2", [0, 1, 2]),
    "rgb48be": (">u2", [0, 1, 2]),
}


def read_raw_frames(
    stream: BinaryIO, width: int, height: int, pixel_format: str, duration_s: float | None
) -> Iterator[Picture]:
    """At least one frame, each read when it is asked for. `stream` must be buffered."""
    if width * height > MOST_PIXELS:
        raise InputError(f"a frame may have {MOST_PIXELS:,} pixels at most; give a smaller --size")
    sample, order = PIXEL_FORMATS[pixel_format]
    frame_bytes = width * height * len(order) * np.dtype(sample).itemsize
    if not (data := stream.read(frame_bytes)):
        raise InputError("no frame came; pipe in the output of `ffmpeg ... -f rawvideo -`")
    while data:
        if len(data) < frame_bytes:
            raise InputError(
                f"the input ended {len(data)} bytes into a frame, and {width}x{height} "
                f"{pixel_format} takes {frame_bytes}; make --size and --format match the sender"
            )
        pixels = np.frombuffer(data, sample).reshape(height, width, -1)

        def rows(top: int, bottom: int, pixels: Samples = pixels) -> Samples:
            return pixels[top:bottom, :, order]

        yield Picture(width, height, rows, duration_s)
        data = stream.read(frame_bytes)

"""One frame of a file, a stream or a program, and its scaling to a layout in linear light."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
from .curves import LINEAR, Curve, Light, Samples

if TYPE_CHECKING:
    from PIL.Image import Image

MOST_PIXELS = 80_000_000
FITS = ("stretch", "contain", "cover")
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

# A frame is decoded a strip at a time, so a large one never exists as floating point.
_STRIP_PIXELS = 1 << 15
# Arithmetic may leave a float this far outside 0 to 1.
_ROUNDING = 1e-6
_GREY_MODES = ("1", "L", "LA", "La", "I", "F")


@dataclass(frozen=True)
class Picture:
    width: int
    height: int
    # `rows(top, bottom)` is `[rows, width, n]`: grey or RGB, and then alpha if n is even.
    rows: Callable[[int, int], Samples]
    # None for a frame that has no time of its own.
    duration_s: float | None = None

    @staticmethod
    def of_array(samples: Samples) -> "Picture":
        return Picture(samples.shape[1], samples.shape[0], lambda top, bottom: samples[top:bottom])

    def scaled(self, width: int, height: int, curve: Curve, fit: str = "stretch") -> Light:
        """Linear light, `[height, width, 1 or 3]`. Each pixel is the mean of the area it covers."""
        if (width, height) == (self.width, self.height):
            return _decode(self.rows(0, height), curve)
        step_x, step_y = self.width / width, self.height / height
        if fit != "stretch":
            step_x = step_y = (max if fit == "contain" else min)(step_x, step_y)
        left, top = (self.width - width * step_x) / 2, (self.height - height * step_y) / 2
        across = _spans(width, left, step_x, self.width)

        total = None
        strip_rows = max(1, _STRIP_PIXELS // max(width, self.width))
        for start in range(0, self.height, strip_rows):
            strip = _decode(self.rows(start, min(start + strip_rows, self.height)), curve)
            total = np.zeros((height, width, strip.shape[2])) if total is None else total
            first = max(math.floor((start - top) / step_y), 0)
            end = min(math.ceil((start + len(strip) - top) / step_y), height)
            if first < end:
                down = _spans(end - first, top + first * step_y - start, step_y, len(strip))
                # Whole rows are quicker to add up, unless that makes more of them.
                if step_y >= 1:
                    total[first:end] += across.of_columns(down.of_rows(strip))
                else:
                    total[first:end] += down.of_rows(across.of_columns(strip))
        assert total is not None
        return total.clip(0, 1, out=total)


class _Spans:
    """`count` spans of `step` pixels from `start` on, which may cut a pixel or leave the `size`."""

    def __init__(self, count: int, start: float, step: float, size: int) -> None:
        edges = (start + step * np.arange(count + 1)).clip(0, size)[:, None]
        firsts, ends = edges[:-1], edges[1:]
        pixels = np.floor(firsts) + np.arange((np.ceil(ends) - np.floor(firsts)).max())
        self._shares = (np.minimum(pixels + 1, ends) - np.maximum(pixels, firsts)).clip(0) / step
        self._pixels = pixels.astype(np.intp)

    def of_rows(self, light: Light) -> Light:
        """The mean of each span, which is dark outside the picture."""
        covered = light.take(self._pixels, axis=0, mode="clip")
        means: Light = np.einsum("spxc,sp->sxc", covered, self._shares)
        return means

    def of_columns(self, light: Light) -> Light:
        return self.of_rows(light.swapaxes(0, 1)).swapaxes(0, 1)


# Each frame of a video needs the same ones.
_spans = functools.lru_cache(maxsize=8)(_Spans)


def _decode(samples: Samples, curve: Curve) -> Light:
    if samples.shape[2] % 2:
        return curve.decode(samples)
    # What is transparent shows the dark behind it.
    return curve.decode(samples[..., :-1]) * LINEAR.decode(samples[..., -1:])


def as_picture(source: "Image | ArrayLike") -> Picture:
    """What a program hands over. Raises `ValueError` for anything that is no picture."""
    # Only here, so that reading a rig file does not load Pillow.
    from PIL import Image, ImageOps

    if isinstance(image := source, Image.Image):
        try:
            image = ImageOps.exif_transpose(image)
        except (SyntaxError, ValueError):
            image.load()  # Damaged metadata does not matter, but damaged pixels do.
        source = samples_of(image)
    array = np.asarray(source)
    if array.ndim not in (2, 3) or not array.size or np.atleast_3d(array).shape[2] > 4:
        found = f"the shape {array.shape}" if array.ndim else f"a {type(source).__name__}"
        raise ValueError(
            "a picture is a Pillow image, or an array of height × width, height × width × 3 or "
            f"height × width × 4, not {found}"
        )
    return Picture.of_array(_samples(np.atleast_3d(array)))


def samples_of(image: "Image") -> Samples:
    """As `Picture.rows` gives them."""
    if image.mode.startswith("I;16"):
        grey = np.asarray(image).astype(np.uint16)
        grey[grey == image.info.get("transparency", -1)] = 0
        return grey[..., None]
    plain = "L" if image.mode in _GREY_MODES else "RGB"
    mode = plain + "A" if image.has_transparency_data else plain
    return np.atleast_3d(np.asarray(image if image.mode == mode else image.convert(mode)))


def _samples(array: np.ndarray) -> Samples:
    kind = array.dtype.kind
    if kind == "u" and array.itemsize <= 2:
        return array
    if kind == "b":
        return array.astype(np.uint8) * np.uint8(255)
    if kind not in "iuf":
        raise ValueError(f"a picture's samples must be real numbers, not {array.dtype}")
    full, least, most = 1 if kind == "f" else 255, array.min(), array.max()
    if not -_ROUNDING <= least <= most <= full + _ROUNDING:
        raise ValueError(
            f"{array.dtype} samples go from 0 to {full}, and these go from {least} to {most}; "
            "scale them, or use uint8 for 0 to 255 or uint16 for 0 to 65535"
        )
    if kind == "f":
        return np.rint(array.astype(np.float64) * 65535).astype(np.uint16)
    return array.astype(np.uint8)


def read_raw_frames(
    stream: BinaryIO, width: int, height: int, pixel_format: str, duration_s: float | None
) -> Iterator[Picture]:
    """At least one frame, as `ffmpeg -f rawvideo` writes them. `stream` must be buffered."""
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

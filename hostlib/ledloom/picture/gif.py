"""Write the pictures of some displays as an animated GIF, with a square for each LED."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from ..base.errors import InputError
from ..base.outputs import PICTURE_MARK, keep_users_file

Pixels = NDArray[np.uint8]

_USUAL_SIDE, _LARGEST_PITCH, _SMALLEST_PITCH_WITH_GAP = 512, 32, 4
# Pillow keeps every frame until the file is written.
_MOST_PIXELS = 200_000_000
_LONGEST_SIDE = 0xFFFF
# A GIF counts in hundredths of a second, and browsers slow down a frame of just one.
_TICK_MS, _FEWEST_TICKS, _MOST_TICKS = 10, 2, 0xFFFF
_GAP = 255  # in the palette


def write_gif(path: Path, frames: Iterable[tuple[Sequence[Pixels], float]]) -> None:
    """Each frame has a picture for each display, and its duration in seconds."""
    keep_users_file(path, "a picture", PICTURE_MARK)
    timed = [(_stacked(pictures), ticks) for pictures, ticks in _in_ticks(frames)]
    height, width, _ = timed[0][0].shape
    if max(width, height) > _LONGEST_SIDE:
        raise InputError(f"a GIF cannot be {width} × {height} pixels; choose one --device")
    affordable = int((_MOST_PIXELS / (len(timed) * width * height)) ** 0.5)
    pitch = max(min(_USUAL_SIDE // max(width, height), _LARGEST_PITCH, affordable), 1)
    first, *others = (_enlarged(pixels, pitch) for pixels, _ in timed)
    durations_ms = [ticks * _TICK_MS for _, ticks in timed]
    try:
        first.save(
            path,
            "GIF",
            save_all=True,
            append_images=others,
            duration=durations_ms,
            loop=0,
            comment=PICTURE_MARK,
        )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --gif") from None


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

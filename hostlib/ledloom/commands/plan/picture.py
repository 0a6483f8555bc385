"""The picture of `plan --plot`: each chain's planes and supply current through a refresh cycle."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, PngImagePlugin

from ...chips.chain import ChainSettings
from ...errors import InputError
from ...outputs import PICTURE_MARK, keep_users_file
from .plot import planes

_LEFT, _WIDTH, _LINE, _GRAPH_HEIGHT = 70, 1200, 18, 120
_BARS = {
    True: ("#c2410c", "staggered: other channels show other planes meanwhile"),
    False: ("#374151", "shown by all channels at once"),
}
# Each flat grey's colour and name, by how many of them make full level.
_GREYS = {1: ("#9ca3af", "full level"), 2: ("#2563eb", "1/2"), 4: ("#16a34a", "1/4")}


def save_picture(parts: Sequence[Image.Image], path: Path) -> None:
    """One below the other."""
    keep_users_file(path, "a picture", PICTURE_MARK)
    whole = Image.new("RGB", (max(p.width for p in parts), sum(p.height for p in parts)), "white")
    top = 0
    for part in parts:
        whole.paste(part, (0, top))
        top += part.height
    (texts := PngImagePlugin.PngInfo()).add_text("Comment", PICTURE_MARK)
    try:
        whole.save(path, pnginfo=texts, comment=PICTURE_MARK)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write the plot {path}: {error}") from None


def draw_cycle(name: str, chain: ChainSettings) -> Image.Image:
    schedule = chain.schedule
    rows = list(planes(schedule))
    size = _LEFT + _WIDTH + 30, (len(rows) + 7) * _LINE + _GRAPH_HEIGHT
    picture = Image.new("RGB", size, "white")
    pen = ImageDraw.Draw(picture)
    pen.text((4, 4), f"{name}: one refresh cycle, at {schedule.refresh_hz:.1f} Hz", "black")
    _legend(pen, 4 + _LINE, "planes", list(_BARS.values()))
    y = 4 + 2 * _LINE
    for label, stretches in rows:
        pen.text((16, y), label, "black")
        pen.rectangle((_LEFT, y, _LEFT + _WIDTH, y + _LINE - 4), "#eeeeee")
        for start, end, staggered in stretches:
            left, right = _LEFT + start * _WIDTH, _LEFT + end * _WIDTH
            pen.rectangle((left, y, right, y + _LINE - 4), _BARS[staggered][0])
        y += _LINE
    greys = [(colour, f"flat grey, {text}") for colour, text in _GREYS.values()]
    _legend(pen, y + 4, "current", greys)
    _draw_current(pen, y + _LINE + 8, chain)
    _draw_time_axis(pen, y + _LINE + 12 + _GRAPH_HEIGHT, schedule.round_ns / 1000)
    return picture


def _legend(pen: ImageDraw.ImageDraw, y: int, title: str, entries: list[tuple[str, str]]) -> None:
    pen.text((4, y), title, "black")
    x = float(_LEFT)
    for colour, text in entries:
        pen.rectangle((x, y + 2, x + 10, y + 10), colour)
        pen.text((x + 16, y), text, "black")
        x += pen.textlength(text) + 40


def _draw_current(pen: ImageDraw.ImageDraw, top: int, chain: ChainSettings) -> None:
    peak_ma, load = chain.peak_current_ma(), chain.load
    for share in (0, 0.5, 1):
        y = top + (1 - share) * _GRAPH_HEIGHT
        label = f"{share * peak_ma / 1000:.3g} A" if peak_ma else f"{share:.0%}"
        pen.text((16, y - 6), label, "black")
        pen.line((_LEFT, y, _LEFT + _WIDTH, y), "#eeeeee")
    edges_ns = np.linspace(0, load.round_ns, _WIDTH + 1)
    for parts, (colour, _) in _GREYS.items():
        shares = load.current(min((load.top + 1) // parts, load.top), edges_ns)
        heights = top + (1 - shares) * _GRAPH_HEIGHT
        pen.line([(_LEFT + x, height) for x, height in enumerate(heights)], colour)


def _draw_time_axis(pen: ImageDraw.ImageDraw, y: int, length_us: float) -> None:
    decade = 10 ** math.floor(math.log10(length_us / 12))
    step_us = next(n * decade for n in (1, 2, 5, 10) if length_us / (n * decade) <= 12)
    pen.line((_LEFT, y, _LEFT + _WIDTH, y), "black")
    for time_us in np.arange(0, length_us, step_us):
        x = _LEFT + time_us / length_us * _WIDTH
        pen.line((x, y, x, y + 4), "black")
        pen.text((x, y + 6), f"{time_us:g}", "black", anchor="ma")
    pen.text((_LEFT + _WIDTH / 2, y + 4 + _LINE), "time in microseconds", "black", anchor="ma")

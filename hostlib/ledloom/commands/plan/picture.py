"""The picture of `plan --plot`: each chain's planes, supply current and flicker."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, PngImagePlugin

from ...base.errors import InputError
from ...base.outputs import PICTURE_MARK, keep_users_file
from ...chips.chain import ChainSettings
from ...chips.schedule.judge import Schedule
from ...chips.schedule.slots import DITHER

_COLUMNS = 80

_LEFT, _WIDTH, _LINE, _GRAPH_HEIGHT = 70, 1200, 18, 120
_BARS = {
    True: ("#c2410c", "staggered: other channels show other planes meanwhile"),
    False: ("#374151", "shown by all channels at once"),
}
_CURVE, _LOW_RISK = "#7c3aed", "#059669"
# Each flat grey's colour and name, by how many of them make full level.
_GREYS = {1: ("#9ca3af", "full level"), 2: ("#2563eb", "1/2"), 4: ("#16a34a", "1/4")}


class Stretch(NamedTuple):
    """Some light, from `start` to `end` as fractions of the refresh cycle."""

    start: float
    end: float
    staggered: bool


def planes(schedule: Schedule) -> Iterator[tuple[str, list[Stretch]]]:
    """Each plane's label and light, for the first channels that are shifted in row 0."""
    stretches: dict[int, list[Stretch]] = {}
    starts, ends = (times_ns / schedule.round_ns for times_ns in schedule.light.stretches())
    for slot, start, end in zip(schedule.slots, starts, ends.clip(max=1), strict=True):
        stretches.setdefault(slot.plane, []).append(Stretch(start, end, slot.staggered))
    for plane in range(schedule.whole):
        yield f"bit {schedule.bits - 1 - plane}", stretches[plane]
    if DITHER in stretches:
        yield "dither", stretches[DITHER]


def as_text(schedule: Schedule) -> str:
    lines = []
    for label, stretches in planes(schedule):
        cells = [" "] * _COLUMNS
        for start, end, _ in stretches:
            first, last = min(int(start * _COLUMNS), _COLUMNS - 1), round(end * _COLUMNS)
            if (end - start) * _COLUMNS < 0.5:
                cells[first] = "|"
            else:
                last = max(last, first + 1)
                cells[first:last] = "#" * (last - first)
        lines.append(f"{label:>8} {''.join(cells)}".rstrip())
    return "\n".join([*lines, f"{0:>10}{f'{schedule.round_ns / 1000:.0f} µs':>{_COLUMNS - 1}}"])


def save_picture(parts: Sequence[Image.Image], path: Path) -> None:
    """One below the other. If they have a palette, it is the same one."""
    keep_users_file(path, "a picture", PICTURE_MARK)
    whole, top = parts[0], 0
    if len(parts) > 1:
        size = max(p.width for p in parts), sum(p.height for p in parts)
        whole = parts[0].crop((0, 0, 1, 1)).resize(size)  # of the margin's white
        for part in parts:
            whole.paste(part, (0, top))
            top += part.height
    if path.suffix.lower() != ".png":
        whole = whole.convert("RGB")
    (texts := PngImagePlugin.PngInfo()).add_text("Comment", PICTURE_MARK)
    try:
        whole.save(path, pnginfo=texts, comment=PICTURE_MARK, compress_level=3)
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


def draw_flicker(name: str, chain: ChainSettings, exposure_s: float) -> Image.Image:
    """Against the level, on a logarithmic axis."""
    picture = Image.new("RGB", (_LEFT + _WIDTH + 30, 2 * _GRAPH_HEIGHT + 10 * _LINE), "white")
    pen, top = ImageDraw.Draw(picture), chain.max_level
    pen.text((4, 4), f"{name}: the flicker of one LED, in the worst channel", "black")
    levels = np.unique(np.geomspace(1, top, _WIDTH // 2).round().astype(int))
    flicker, codes = chain.schedule.flicker, chain.schedule.codes[levels]

    def x_of(level: float) -> float:
        return _LEFT + _WIDTH * math.log(level) / math.log(max(top, 2))

    svm_marks = {f"{svm:g}": math.log10(svm * 100) / 3 for svm in (0.01, 0.1, 0.4, 1, 10)}
    graphs = {
        "SVM, which is just visible at 1, and free of flicker at 0.4": (
            np.log10(flicker.svm(codes).clip(0.01, 10) * 100) / 3,
            svm_marks,
        ),
        f"banding at an exposure of 1/{1 / exposure_s:.6g} s": (
            flicker.banding(codes, exposure_s * 1e9),
            {f"{share:.0%}": share for share in (0, 0.5, 1)},
        ),
    }
    y = 4 + _LINE
    for title, (heights, marks) in graphs.items():
        _legend(pen, y, "", [(_CURVE, title)])
        y += _LINE + _GRAPH_HEIGHT
        for label, height in marks.items():
            at = y - height * _GRAPH_HEIGHT
            pen.text((16, at - 6), label, "black")
            pen.line((_LEFT, at, _LEFT + _WIDTH, at), "#dddddd")
        points = zip(map(x_of, levels), y - heights * _GRAPH_HEIGHT, strict=True)
        pen.line([*points] * 2 if top == 1 else [*points], _CURVE)
        y += _LINE
    _legend(pen, y, "", [(_LOW_RISK, "levels that meet the low-risk line of IEEE 1789")])
    y += _LINE
    pen.rectangle((_LEFT, y, _LEFT + _WIDTH, y + _LINE - 4), "#eeeeee")
    spans = zip(levels, np.append(levels[1:], top), flicker.is_low_risk(codes), strict=True)
    for level, following, is_met in spans:
        if is_met:
            pen.rectangle((x_of(level), y, x_of(following), y + _LINE - 4), _LOW_RISK)
    for share in (1e-4, 1e-3, 0.01, 0.04, 0.1, 0.25, 0.5, 1):
        if share * top >= 1:
            pen.text((x_of(share * top), y + _LINE), f"{100 * share:g}%", "black", anchor="ma")
    pen.text((_LEFT + _WIDTH / 2, y + 2 * _LINE), "share of full light", "black", anchor="ma")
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

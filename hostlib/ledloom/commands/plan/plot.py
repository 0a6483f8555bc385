"""`plan --plot`: each chain's planes, current and flicker, or which chip feeds which pixels."""

import colorsys
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin

from ...base.errors import InputError
from ...base.outputs import PICTURE_MARK, keep_users_file
from ...chips.chain import ChainSettings
from ...picture.layout import COLOURS, FOLDED_WIDTH, Indices, Layout
from ...picture.text import face_for
from ...rigfile import RigConfig
from .figures import planes

# The graphs.
_LEFT, _WIDTH, _LINE, _GRAPH_HEIGHT = 70, 1200, 18, 120
_BARS = {
    True: ("#c2410c", "staggered: other channels show other planes meanwhile"),
    False: ("#374151", "shown by all channels at once"),
}
_CURVE, _LOW_RISK = "#7c3aed", "#059669"
# Each flat grey's colour and name, by how many of them make full level.
_GREYS = {1: ("#9ca3af", "full level"), 2: ("#2563eb", "1/2"), 4: ("#16a34a", "1/4")}

# The map of pixels.
MARGIN, HEADING = 10, 40
_USUAL_SIDE, _SMALLEST_CELL, _LARGEST_CELL = 1200, 12, 40
_LEAST_WIDTH = 560
_MOST_PIXELS = 20_000_000
_KEY = "Each area is one chip, named lane.chip. Chip 0 is nearest the FPGA. A dot marks OUT0."
_FONT_PIXELS = 10
# A palette takes a quarter of the memory of RGB, and is much quicker to compress.
_WHITE, _BLACK, _NO_LED, _FIRST_TINT = range(4)
_HUES = 96
_PALETTE = bytes([255] * 3 + [0] * 3 + [238] * 3) + bytes(
    round(255 * part)
    for hue in range(_HUES)
    for saturation in (0.5, 0.25)
    for part in colorsys.hsv_to_rgb(hue / _HUES, saturation, 1)
)


def plot(config: RigConfig, path: Path, exposure_s: float | None, *, layout: bool) -> None:
    boards = [board.hardware for board in config.boards if board.hardware]
    if not (chains := {name: chain for each in boards for name, chain in each.chains.items()}):
        missing = "are no lanes" if layout else "is no schedule"
        raise InputError(f"{config.path} has no chain, so there {missing} to plot")
    pictures: list[Image.Image] = []
    for name, chain in chains.items():
        if layout:
            pictures += _pixel_maps(name, chain, config.devices[name].layout)
        else:
            pictures += _draw_cycle(name, chain), _draw_flicker(name, chain, exposure_s or 0.001)
    _save_picture(pictures, path)


def _save_picture(parts: Sequence[Image.Image], path: Path) -> None:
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


def _draw_cycle(name: str, chain: ChainSettings) -> Image.Image:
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


def _draw_flicker(name: str, chain: ChainSettings, exposure_s: float) -> Image.Image:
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


def _cell_size(layout: Layout) -> int:
    """The side of the square that stands for one pixel."""
    usual = _USUAL_SIDE // max(layout.width, layout.height)
    affordable = int((_MOST_PIXELS / (layout.width * layout.height)) ** 0.5)
    return min(max(usual, _SMALLEST_CELL), _LARGEST_CELL, affordable)


def _pixel_maps(name: str, chain: ChainSettings, layout: Layout) -> Iterator[Image.Image]:
    """One for each colour, since a pixel's colours may be on different chips."""
    if layout.is_folded:
        y, x = np.divmod(layout.x, FOLDED_WIDTH)
        layout = replace(layout, width=FOLDED_WIDTH, height=int(y.max()) + 1, x=x, y=y)
    if _cell_size(layout) < 2:
        raise InputError(f"the layout of {name} is too large to draw")
    for colour, colour_name in enumerate(COLOURS):
        if (channels := np.flatnonzero(layout.colour == colour)).size:
            yield _draw_map(f"{name}: the {colour_name} LEDs", chain, layout, channels)


def _draw_map(title: str, chain: ChainSettings, layout: Layout, channels: Indices) -> Image.Image:
    lanes, places = chain.lane_places(channels)
    chips, outputs = np.divmod(places, chain.chip.outputs)
    x, y, cell = layout.x[channels], layout.y[channels], _cell_size(layout)
    numbers = lanes * chain.chips + chips
    centres = np.column_stack([x, y]) * cell + cell // 2 + (MARGIN, HEADING)
    named = np.column_stack([lanes, chips, centres])[_middles(numbers, centres)]

    owners = np.full((layout.height, layout.width), -1)
    owners[y, x] = numbers
    tints = np.full(owners.shape, _NO_LED, np.uint8)
    # A hue for each lane, in which the chips take turns at being pale.
    tints[y, x] = _FIRST_TINT + 2 * (lanes * _HUES // chain.lanes) + chips % 2
    picture = _squares(tints, owners, cell)
    pen = ImageDraw.Draw(picture)
    heading = f"{title}, as the viewer sees them\n{_KEY}"
    pen.text((MARGIN, 4), heading, _BLACK, _font())
    for centre in centres[outputs == 0].tolist():
        pen.circle(centre, cell / 7, _BLACK)
    for lane, chip, across, down in named.tolist():
        first, second = _label(f"{lane}."), _label(f"{chip}")
        left, top = across - (first.width + second.width) // 2, down - _FONT_PIXELS // 2
        pen.bitmap((left, top), first, _BLACK)
        pen.bitmap((left + first.width, top), second, _BLACK)
    return picture


def _squares(tints: NDArray[np.uint8], owners: Indices, cell: int) -> Image.Image:
    """A square for each pixel, with a black line between owners, and else a white one."""
    height, width = tints.shape
    size = max(width * cell + 2 * MARGIN, _LEAST_WIDTH), height * cell + HEADING + MARGIN
    picture = Image.new("P", size, _WHITE)
    picture.putpalette(_PALETTE)
    above = np.diff(owners, axis=0, prepend=owners[:1]) != 0
    beside = np.diff(owners, axis=1, prepend=owners[:, :1]) != 0
    # A line at a time, so that the picture is in memory only once.
    for y in range(height):
        squares = np.full((cell, width, cell), _WHITE, np.uint8)
        squares[1:, :, 1:] = tints[y, :, None]
        squares[0, above[y]] = squares[:, beside[y], 0] = _BLACK
        line = Image.frombytes("P", (width * cell, cell), squares.tobytes())
        picture.paste(line, (MARGIN, HEADING + y * cell))
    return picture


def _middles(groups: Indices, points: Indices) -> Indices:
    """For each group, which of the points is nearest to their mean."""
    sums = np.column_stack([np.bincount(groups, axis)[groups] for axis in points.T])
    means = sums / np.bincount(groups)[groups, None]
    order = np.lexsort((np.square(points - means).sum(axis=1), groups))
    return order[np.unique(groups[order], return_index=True)[1]]


@functools.cache
def _label(text: str) -> Image.Image:
    """Setting a text takes far longer than stamping it, and there may be 16,384 chips."""
    if len(text) > 1:
        return Image.fromarray(np.hstack([np.asarray(_label(letter)) for letter in text]))
    font = _font()
    mask = Image.new("L", (round(font.getlength(text)), _FONT_PIXELS))
    ImageDraw.Draw(mask).text((0, 0), text, 255, font)
    return mask


@functools.cache
def _font() -> ImageFont.FreeTypeFont:
    return face_for(None, "", _FONT_PIXELS, None).font

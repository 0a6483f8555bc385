"""The one colour path of pictures and network input: curve, gains, then levels."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ..base.table import Table, Value
from ..base.text import read_sheet
from ..base.units import NUMBER
from .curves import SRGB, Curve, Light, Samples, read_curve
from .layout import COLOURS, Layout
from .picture import Picture

_FACTOR = 'a factor from 0 to 1, or a percentage such as "80 %"'


@dataclass(frozen=True, eq=False)
class Colour:
    curve: Curve
    # Per channel: brightness × white balance × correction, from 0 to 1.
    gain: Light
    calibration: Light  # the same without the brightness
    brightness: float = 1.0

    def levels(self, samples: Samples, max_level: int) -> NDArray[np.uint16]:
        """Levels for 8-bit or 16-bit samples, one a channel."""
        if self._even_gain is None:
            return self.levels_of_light(self.curve.decode(samples), max_level)
        return _level_table(self.curve, self._even_gain, samples.itemsize > 1, max_level).take(
            samples
        )

    @cached_property
    def _even_gain(self) -> float | None:
        """With one gain for all channels, the whole path is one table."""
        return float(self.gain[0]) if (self.gain == self.gain[0]).all() else None

    def levels_of_picture(
        self, picture: Picture, layout: Layout, max_level: int, fit: str
    ) -> NDArray[np.uint16]:
        """The whole of `picture`, scaled to `layout`."""
        light = layout.sample(picture.scaled(layout.width, layout.height, self.curve, fit))
        return self.levels_of_light(light, max_level)

    def levels_of_pixels(
        self, pixels: Samples, layout: Layout, max_level: int
    ) -> NDArray[np.uint16]:
        """For RGB or RGBW samples that have the layout's height and width."""
        has_white = pixels.shape[2] == len(COLOURS)
        if has_white or layout.mixes_colours:
            sample = layout.sample_with_white if has_white else layout.sample
            return self.levels_of_light(sample(self.curve.decode(pixels)), max_level)
        return self.levels(layout.sample(pixels), max_level)

    def levels_of_light(self, light: Light, max_level: int) -> NDArray[np.uint16]:
        """The rest of the path, for light that was decoded by `curve` and then mixed."""
        scaled = light * self.gain
        scaled *= max_level
        return np.rint(scaled, out=scaled).astype(np.uint16)


@lru_cache(maxsize=32)
def _level_table(curve: Curve, gain: float, wide: bool, max_level: int) -> NDArray[np.uint16]:
    light = curve.decode(
        np.arange(1 << 16, dtype=np.uint16) if wide else np.arange(256, dtype=np.uint8)
    )
    return Colour(curve, np.full(1, gain), np.ones(1)).levels_of_light(light, max_level)


def read_colour(device: Table, layout: Layout, channels: int) -> Colour:
    """The device's `curve`, `brightness`, `white_balance` and `correction`."""
    curve = read_curve(value) if (value := device.get("curve")) else SRGB
    brightness = _read_factor(value) if (value := device.get("brightness")) else 1.0
    calibration = np.ones(channels)
    if value := device.get("white_balance"):
        for colour, factor in _read_white_balance(value, layout).items():
            calibration[layout.colour == colour] *= factor
    if value := device.get("correction"):
        for channel, factor in _read_correction(value, channels).items():
            calibration[channel] *= factor
    return Colour(curve, brightness * calibration, calibration, brightness)


def _read_white_balance(value: Value, layout: Layout) -> dict[int, float]:
    if not isinstance(value.raw, dict):
        value.fail("must be a table such as { red = 1, green = 0.8, blue = 0.7 }")
    table = value.table()
    factors = {}
    for colour, name in enumerate(COLOURS):
        if factor := table.get(name):
            if colour not in layout.colour:
                factor.fail(f"no channel is {name}; give the layout its `colors`")
            factors[colour] = _read_factor(factor)
    table.finish()
    return factors


def _read_correction(value: Value, channels: int) -> dict[int, float]:
    factors: dict[int, float] = {}
    if isinstance(value.raw, dict):
        for name, member in value.table().named():
            channel = Value(name, member.keys, member.source).integer(0, channels - 1)
            if channel in factors:
                member.fail(f"channel {channel} is given twice")
            factors[channel] = _read_factor(member)
        return factors
    if not isinstance(value.raw, str):
        value.fail("must be a table by channel such as { 17 = 0.9 }, or the name of a CSV file")
    for row in read_sheet(value.path(), what="correction table", columns=("channel", "factor")):
        if (channel := row.integer("channel", channels - 1)) in factors:
            row.fail(f"channel {channel} is given twice")
        if (factor := parse_factor(row.cells["factor"])) is None:
            row.fail(f"factor must be {_FACTOR}, not {row.cells['factor'][:40]!r}")
        factors[channel] = factor
    return factors


def _read_factor(value: Value) -> float:
    if isinstance(value.raw, int | float) and 0 <= value.raw <= 1:
        return value.quantity(NUMBER, 0, 1)
    if not isinstance(value.raw, str) or (factor := parse_factor(value.text())) is None:
        value.fail(f"must be {_FACTOR}")
    return factor


def parse_rgb(text: str) -> tuple[int, int, int] | None:
    """`orange` or `#ff8000` as three bytes; None if it is no opaque colour."""
    # Only here, so that reading a rig file does not load Pillow.
    from PIL import ImageColor

    try:
        red, green, blue, *alpha = ImageColor.getrgb(text)
    except ValueError:
        return None
    return None if alpha or max(red, green, blue) > 255 else (red, green, blue)


def parse_factor(text: str) -> float | None:
    """`0.8`, `0,8` or `80 %` as a number; None if it is none from 0 to 1."""
    digits = text.removesuffix("%")
    if (number := NUMBER.parse(digits.replace(",", "."))) is None:
        return None
    factor = number if digits == text else number / 100
    return factor if 0 <= factor <= 1 else None

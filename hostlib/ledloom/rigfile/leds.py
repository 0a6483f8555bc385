"""The `[leds."NAME"]` tables: which channels become LED-class devices, and under what names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..parsing.table import Table, Value, suggest
from ..picture.curves import LINEAR, Curve, Light, read_curve
from .device import DeviceConfig
from .triggers import LONGEST_NAMES, TriggerFiles, read_ms, read_trigger

MOST_LEDS = 8192
LONGEST_NAME_BYTES = 63
_LONGEST_FADE_MS = 3_600_000
# The kernel's own words for the colours, from dt-bindings/leds/common.h.
COLORS = {"R": "red", "G": "green", "B": "blue", "W": "white", "A": "amber", "Y": "yellow"}
# An LED's folder is made beside these entries of the uleds device.
_RESERVED_NAMES = {".", "..", "dev", "power", "subsystem", "uevent"}
# The service keeps its sockets beside the marks, which have the names of the LEDs.
_SOCKETS = ".sockets"
_FIELD = re.compile(r"\{(?:(color)|(n|channel)(?::0([1-9]))?)\}")


@dataclass(frozen=True, slots=True, kw_only=True)
class LedConfig:
    """One channel as an LED-class device."""

    name: str
    device: str
    part: str
    channel: int
    max_level: int
    max_brightness: int
    brightness: int
    trigger: str | None
    settings: TriggerFiles
    curve: Curve
    fade_ms: int
    # This channel's part in the colour at the start, from 0 to `max_brightness`.
    intensity: int
    # For one colour of a colour LED: that colour, and the name of the whole.
    color: str | None = None
    multicolor_name: str | None = None
    gain: float = 1.0  # its device's calibration of this channel, if it is `calibrated`

    def level(self, brightness: int) -> int:
        """The channel's level at this brightness. In the LED class, only 0 means off."""
        light = light_table(self.curve, self.max_brightness)[min(brightness, self.max_brightness)]
        least = int(brightness > 0 and self.gain > 0)
        return max(round(float(light) * self.gain * self.max_level), least)

    def tinted(self, brightness: int) -> int:
        """This channel's brightness when the whole LED has `brightness` and its first colour."""
        return color_brightness(brightness, self.intensity, self.max_brightness)


@lru_cache(maxsize=64)
def light_table(curve: Curve, top: int) -> Light:
    return curve(np.arange(top + 1) / top)


def color_brightness(brightness: int, intensity: int, top: int) -> int:
    """One colour's brightness, rounded as the kernel does."""
    return min((brightness * intensity + top // 2) // top, top)


def read_leds(
    root: Table, devices: Mapping[str, DeviceConfig], gathered: Sequence[LedConfig] = ()
) -> tuple[LedConfig, ...]:
    """Every LED, with patterns written out, after those `gathered` from other files."""
    leds = list(gathered)
    names = {name for led in leds for name in (led.name, led.multicolor_name) if name}
    owners = {(led.device, led.channel): led.name for led in leds}
    for pattern, value in root.table("leds").named():
        new_names: set[str] = set()
        for led in _read_pattern(pattern, value, devices):
            for name in filter(None, (led.name, led.multicolor_name)):
                if problem := fault_of_name(name):
                    value.fail(f"the LED name {name!r} {problem}")
                if name in names:
                    value.fail(f"the LED name {name!r} is taken by an earlier LED of this rig")
                new_names.add(name)
            if (owner := owners.setdefault((led.device, led.channel), led.name)) != led.name:
                value.fail(f"channel {led.channel} of {led.device!r} already belongs to {owner!r}")
            leds.append(led)
        if len(leds) > MOST_LEDS:
            value.fail(f"a rig may have {MOST_LEDS} LEDs at most; use a network input for more")
        names |= new_names
    return tuple(leds)


def _read_pattern(
    pattern: str, value: Value, devices: Mapping[str, DeviceConfig]
) -> Iterator[LedConfig]:
    table = value.table()
    device = _read_device(table.require("device"), devices)
    settings = device.settings
    first = table.require("channel").integer(0, settings.channels - 1)
    count = key.integer(1, MOST_LEDS) if (key := table.get("count")) else 1
    colors = _read_colors(key) if (key := table.get("colors")) else []
    top = key.integer(1, 0xFFFF) if (key := table.get("max_brightness")) else settings.max_level
    color_key = table.get("color")
    intensities = _read_color(color_key, colors, top) if color_key else [top] * (len(colors) or 1)
    # A colour is there to be seen.
    brightness = top if color_key else 0
    brightness = key.integer(0, top) if (key := table.get("brightness")) else brightness
    trigger, trigger_settings = read_trigger(table, top)
    fade_ms = read_ms(key, 0, _LONGEST_FADE_MS) if (key := table.get("fade")) else 0
    curve = read_curve(key) if (key := table.get("curve")) else LINEAR
    calibrated = key.boolean() if (key := table.get("calibrated")) else False
    table.finish()

    stride = len(colors) or 1
    if first + count * stride > settings.channels:
        value.fail(
            f"needs channels {first} to {first + count * stride - 1}, "
            f"but {device.name!r} ends at channel {settings.channels - 1}"
        )
    if problem := _fault_of_pattern(pattern, count=count, colored=bool(colors)):
        value.fail(problem)

    whole = "rgb" if sorted(colors) == ["blue", "green", "red"] else "multicolor"
    for n in range(count):
        start = first + n * stride
        for offset, color in enumerate(colors or [""]):
            yield LedConfig(
                name=_fill(pattern, color, n=n, channel=start),
                device=device.name,
                part=settings.part,
                channel=start + offset,
                max_level=settings.max_level,
                max_brightness=top,
                brightness=brightness,
                trigger=trigger,
                settings=_fill_names(trigger_settings, table, color, n=n, channel=start),
                curve=curve,
                fade_ms=fade_ms,
                intensity=intensities[offset],
                color=color or None,
                multicolor_name=_fill(pattern, whole, n=n, channel=start) if color else None,
                gain=float(device.colour.calibration[start + offset]) if calibrated else 1.0,
            )


def _read_device(value: Value, devices: Mapping[str, DeviceConfig]) -> DeviceConfig:
    # An exact match goes first, for two devices' names may differ only in letter case.
    return devices.get(value.text()) or devices[value.choice(devices)]


def _read_colors(value: Value) -> list[str]:
    letters = value.text().upper()
    for letter in letters:
        if letter not in COLORS:
            value.fail(f"{letter!r} is no colour; {suggest(letter, COLORS)}")
    if not 2 <= len(set(letters)) == len(letters):
        value.fail('must be two or more different colours in channel order, such as "GRB"')
    return [COLORS[letter] for letter in letters]


def _read_color(value: Value, colors: list[str], top: int) -> list[int]:
    """An intensity for each of `colors`."""
    if not colors:
        value.fail('is a colour LED\'s first colour, so it needs a key such as colors = "RGB"')
    if isinstance(value.raw, list):
        if len(value.raw) != len(colors):
            value.fail(f"needs {len(colors)} numbers, for {', '.join(colors)}")
        return [item.integer(0, top) for item in value.items()]
    if (text := value.text().lower()) in colors:
        return [top * (color == text) for color in colors]
    # Only here, so that reading a rig file does not load Pillow.
    from PIL import ImageColor

    if not (text in ImageColor.colormap or re.fullmatch(r"#([0-9a-f]{3}){1,2}", text)):
        value.fail(f'must be a name such as "orange", "#ff8000" or a list, not {text[:60]!r}')
    samples = dict(zip(("red", "green", "blue"), ImageColor.getrgb(text), strict=True))
    if lacking := [color for color, sample in samples.items() if sample and color not in colors]:
        value.fail(f"needs {lacking[0]}, which this LED lacks; list a number for each colour")
    return [round(samples.get(color, 0) * top / 255) for color in colors]


def _fill(pattern: str, color: str, **numbers: int) -> str:
    def field(match: re.Match[str]) -> str:
        return color if match[1] else str(numbers[match[2]]).zfill(int(match[3] or 0))

    return _FIELD.sub(field, pattern)


def _fill_names(settings: TriggerFiles, table: Table, color: str, **numbers: int) -> TriggerFiles:
    """Each LED of a series can watch an interface or a port of its own."""
    filled = dict(settings)
    for key in filled.keys() & LONGEST_NAMES.keys():
        filled[key] = name = _fill(filled[key], color, **numbers)
        if not 0 < len(name.encode()) <= LONGEST_NAMES[key]:
            table.require(key).fail(f"must be one name of at most {LONGEST_NAMES[key]} bytes")
    return tuple(filled.items())


def _fault_of_pattern(pattern: str, *, count: int, colored: bool) -> str | None:
    fields = {color or number for color, number, _ in _FIELD.findall(pattern)}
    if len(pattern) > 4 * LONGEST_NAME_BYTES:
        return f"an LED name may have {LONGEST_NAME_BYTES} bytes at most"
    if set("{}") & set(_FIELD.sub("", pattern)):
        return "the fields of a name are {n}, {channel} and {color}; {n:03} pads with zeros"
    if count > 1 and not fields & {"n", "channel"}:
        return f"{count} LEDs need {count} names, so put {{n}} or {{channel}} in the name"
    if colored and "color" not in fields:
        return "each colour is an LED of its own, so put {color} in the name"
    if "color" in fields and not colored:
        return 'a name with {color} needs a key such as colors = "RGB"'
    return None


def fault_of_name(name: str) -> str | None:
    if (size := len(name.encode())) > LONGEST_NAME_BYTES:
        return f"has {size} bytes, and the kernel takes {LONGEST_NAME_BYTES} at most"
    if "/" in name or "!" in name:
        return 'names a folder, so it cannot contain "/", nor "!", which udev reads as "/"'
    if name in _RESERVED_NAMES:
        return "is reserved by the kernel; use the usual form, as in panel:green:power"
    if name == _SOCKETS:
        return "is reserved by ledloom; use the usual form, as in panel:green:power"
    return None

"""The `[leds."NAME"]` tables: which channels become LED-class devices, and their triggers."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..base.levels import RigLevels
from ..base.table import Table, Value, suggest
from ..base.units import MICROSECOND
from ..picture.curves import LINEAR, Curve, Light, read_curve
from ..picture.layout import COLOURS
from .devices import DeviceConfig

# Each file's name and text, in the order in which they are written.
TriggerFiles = tuple[tuple[str, str], ...]

_MOST_LEDS = 8192
_LONGEST_NAME_BYTES = 63
_LONGEST_FADE_MS = 3_600_000
_LAST_START = 1_000_000
# The kernel's own words for the colours, from dt-bindings/leds/common.h.
_COLORS = {"R": "red", "G": "green", "B": "blue", "W": "white", "A": "amber", "Y": "yellow"}
_COLOR_WORDS = {*_COLORS.values(), "violet", "purple", "orange", "pink", "cyan", "lime"}
# An LED's folder is made beside these entries of the uleds device.
_RESERVED_NAMES = {".", "..", "dev", "power", "subsystem", "uevent"}
# The service keeps its sockets beside the marks, which have the names of the LEDs.
_SOCKETS = ".sockets"
_FIELD = re.compile(r"\{(?:(color)|(n|channel)(?::0([1-9]))?)\}")
_RUN = re.compile(r"(\d+) *[-\N{EN DASH}] *(\d+)")

# The kernel takes one page in a write.
PAGE_BYTES = 4096
# The files that name something else, with the most bytes that the kernel takes.
LONGEST_NAMES = {"device_name": 15, "ttyname": 63}
USUAL_DELAY_MS = 500  # of a timer and a one-shot
_BEAT_MS = 70
_RAMP_STEP_MS = 50
_LONGEST_MS = 86_400_000
_MILLISECOND = replace(MICROSECOND, name="ms", example='"250 ms"', scale=1e-3)
_FILES = {
    "timer": ("delay_on", "delay_off"),
    "heartbeat": ("invert",),
    "oneshot": ("delay_on", "delay_off", "invert"),
    "pattern": ("repeat", "pattern"),
    "netdev": ("device_name", "link", "rx", "tx", "interval"),
    "tty": ("ttyname",),
}
# These only decorate. Any other trigger reports something, and must not seem to while it is away.
_DECORATIVE = (None, "default-on", "timer", "heartbeat", "pattern")


@dataclass(frozen=True, slots=True, kw_only=True)
class LedConfig:
    """A plain LED, or one colour of a colour LED. All its channels have the same brightness."""

    name: str
    device: str
    part: str
    channels: tuple[int, ...]
    max_level: int
    max_brightness: int
    brightness: int
    trigger: str | None
    settings: TriggerFiles
    curve: Curve
    fade_ms: int
    # This colour's part in the colour at the start, from 0 to `max_brightness`.
    intensity: int
    # For one colour of a colour LED: that colour, and the name of the whole.
    color: str | None = None
    multicolor_name: str | None = None
    gains: tuple[float, ...] = (1.0,)  # for each channel, its calibration if it is `calibrated`
    kept_for: Path | None = None  # with brightness = "keep", the rig file that the state belongs to

    @property
    def channel(self) -> int:
        """The first channel, by which lists know the LED."""
        return self.channels[0]

    @property
    def whole_name(self) -> str:
        """The name where a colour LED is one device, as on the mount."""
        return self.multicolor_name or self.name

    @property
    def resting_brightness(self) -> int:
        """What it shows while no service runs its trigger."""
        return self.brightness if self.trigger in _DECORATIVE else 0

    def level(self, brightness: int) -> int:
        """The first channel's level at this brightness."""
        return self._level(brightness, self.gains[0])

    def levels(self, brightness: int) -> list[int]:
        by_gain = {gain: self._level(brightness, gain) for gain in set(self.gains)}
        return [by_gain[gain] for gain in self.gains]

    def paint(self, levels: RigLevels, brightness: int) -> None:
        levels[self.device][list(self.channels)] = self.levels(brightness)

    def tinted(self, brightness: int) -> int:
        """This colour's brightness when the whole LED has `brightness` and its first colour."""
        return color_brightness(brightness, self.intensity, self.max_brightness)

    @property
    def blink_brightness(self) -> int:
        """This colour's brightness in a blink. A write of 0 would end the trigger."""
        return max(1, self.tinted(self.brightness or self.max_brightness))

    def _level(self, brightness: int, gain: float) -> int:
        """Never 0 for a brightness above 0, since in the LED class only 0 means off."""
        light = light_table(self.curve, self.max_brightness)[min(brightness, self.max_brightness)]
        return max(round(float(light) * gain * self.max_level), int(brightness > 0 and gain > 0))


@lru_cache(maxsize=64)
def light_table(curve: Curve, top: int) -> Light:
    return curve(np.arange(top + 1) / top)


def color_brightness(brightness: int, intensity: int, top: int) -> int:
    """One colour's brightness, rounded as the kernel does."""
    return min((brightness * intensity + top // 2) // top, top)


def whole_leds(leds: Iterable[LedConfig]) -> dict[str, list[LedConfig]]:
    """The colours of each LED, by its `whole_name`."""
    parts: dict[str, list[LedConfig]] = {}
    for led in leds:
        parts.setdefault(led.whole_name, []).append(led)
    return parts


def leds_by_channel(leds: Iterable[LedConfig]) -> dict[tuple[str, int], LedConfig]:
    return {(led.device, channel): led for led in leds for channel in led.channels}


def color_of(device: DeviceConfig, channel: int, led: LedConfig | None) -> str | None:
    """A channel's colour, as its LED or that LED's name says, or else the device's `layout`."""
    words = [led.color, *led.name.split(":")] if led else []
    if device.layout.declared and device.layout.has_pixel(channel):
        words.append(COLOURS[device.layout.colour[channel]])
    return next((word for word in words if word in _COLOR_WORDS), None)


def heartbeat(load: float = 0) -> Iterator[tuple[bool, int]]:
    """One period, as whether the LED is lit and for how many ms."""
    # 1260 ms on an idle machine, and towards 300 ms as its load grows.
    period_ms = 300 + int(6720 / (5 * load + 7))
    for part_ms in (period_ms // 4, period_ms - period_ms // 4):
        yield from ((True, _BEAT_MS), (False, part_ms - _BEAT_MS))


def pattern_steps(points: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int, int]]:
    """Endless steps, as the kernel plays them: the round, a brightness, and its time in ms."""
    skip = False
    for index in itertools.count():
        round_, place = divmod(index, len(points))
        (start, time_ms), (end, next_ms) = points[place], points[(place + 1) % len(points)]
        if skip:
            skip = False
        elif start == end:
            yield round_, start, time_ms
            # A point with no time only marks the end of a level stretch.
            skip = not next_ms
        else:
            for elapsed_ms in range(0, time_ms + 1, _RAMP_STEP_MS):
                change = elapsed_ms and elapsed_ms * abs(end - start) // time_ms
                yield round_, start + change if end > start else start - change, _RAMP_STEP_MS


def read_leds(
    root: Table, devices: Mapping[str, DeviceConfig], gathered: Sequence[LedConfig]
) -> tuple[LedConfig, ...]:
    """Every LED, with patterns written out, after those `gathered` from other files."""
    leds = list(gathered)
    names = {name for led in leds for name in (led.name, led.multicolor_name) if name}
    owners = leds_by_channel(leds)
    for pattern, value in root.table("leds").named():
        new_names: set[str] = set()
        for led in _read_pattern(pattern, value, devices):
            for name in filter(None, (led.name, led.multicolor_name)):
                if problem := fault_of_name(name):
                    value.fail(f"the LED name {name!r} {problem}")
                if name in names:
                    value.fail(f"the LED name {name!r} is taken by an earlier LED of this rig")
                new_names.add(name)
            for channel in led.channels:
                if owner := owners.get((led.device, channel)):
                    value.table().require("channel").fail(
                        f"{led.name!r} needs channel {channel} of {led.device!r}, "
                        f"which already belongs to {owner.name!r}"
                    )
                owners[led.device, channel] = led
            leds.append(led)
        if len(leds) > _MOST_LEDS:
            value.fail(f"a rig may have {_MOST_LEDS} LEDs at most; use a network input for more")
        names |= new_names
    return tuple(leds)


def _read_pattern(
    pattern: str, value: Value, devices: Mapping[str, DeviceConfig]
) -> Iterator[LedConfig]:
    table = value.table()
    device = _read_device(table.require("device"), devices)
    settings = device.settings
    channel_key = table.require("channel")
    count = table.get_or("count", 1).integer(1, _MOST_LEDS)
    colors = _read_colors(key) if (key := table.get("colors")) else []
    groups = _read_groups(channel_key, colors, settings.channels - 1)
    taken = [channel for group in groups for channel in group]
    first, last = min(taken), max(taken)
    # LEDs whose channels lie side by side follow one another, and scattered ones interleave.
    stride = len(taken) if last - first + 1 == len(taken) else 1
    if key := table.get("stride"):
        stride = key.integer(-settings.channels, settings.channels)
    start = table.get_or("start", 0).integer(0, _LAST_START)
    top = table.get_or("max_brightness", settings.max_level).integer(1, 0xFFFF)
    color_key = table.get("color")
    intensities = _read_color(color_key, colors, top) if color_key else [top] * (len(colors) or 1)
    # A colour is there to be seen.
    brightness = top if color_key else 0
    kept_for = None
    if (key := table.get("brightness")) and re.match("[a-z]", key.word):
        if key.word != "keep":
            key.fail(f'must be "keep" or a whole number from 0 to {top}, not {key.raw!r:.60}')
        kept_for = value.source.path
    elif key:
        brightness = key.integer(0, top)
    trigger, trigger_settings = _read_trigger(table, top)
    fade_ms = _read_ms(table.get_or("fade", 0), 0, _LONGEST_FADE_MS)
    curve = read_curve(key) if (key := table.get("curve")) else LINEAR
    calibrated = table.get_or("calibrated", False).boolean()
    table.finish()

    reach = (count - 1) * stride
    lowest, highest = first + min(reach, 0), last + max(reach, 0)
    if lowest < 0 or highest >= settings.channels:
        (table.require("count") if count > 1 else channel_key).fail(
            f"needs channels {lowest} to {highest}, but {device.name!r} "
            + ("starts at channel 0" if lowest < 0 else f"ends at channel {settings.channels - 1}")
        )
    if problem := _fault_of_pattern(pattern, count=count, colored=bool(colors)):
        value.fail(problem)

    whole = "rgb" if sorted(colors) == ["blue", "green", "red"] else "multicolor"
    gains = device.colour.calibration if calibrated else None
    for index in range(count):
        numbers = {"n": start + index, "channel": taken[0] + index * stride}
        for color, group, intensity in zip(colors or [""], groups, intensities, strict=True):
            channels = tuple(channel + index * stride for channel in group)
            yield LedConfig(
                name=_fill(pattern, color, **numbers),
                device=device.name,
                part=settings.part,
                channels=channels,
                max_level=settings.max_level,
                max_brightness=top,
                brightness=brightness,
                trigger=trigger,
                settings=_fill_names(trigger_settings, table, color, **numbers),
                curve=curve,
                fade_ms=fade_ms,
                intensity=intensity,
                color=color or None,
                multicolor_name=_fill(pattern, whole, **numbers) if color else None,
                gains=tuple(1.0 if gains is None else float(gains[c]) for c in channels),
                kept_for=kept_for,
            )


def _read_groups(value: Value, colors: list[str], last: int) -> list[list[int]]:
    """The first LED's channels: a group for each of `colors`, or else one group."""
    groups = [_read_channels(item, last) for item in value.items()]
    channels = [channel for group in groups for channel in group]
    if not groups or not all(groups):
        value.fail('must name a channel, as in 5, "0-71" or [0, 12, 24]')
    if len(set(channels)) < len(channels):
        value.fail(f"names channel {Counter(channels).most_common(1)[0][0]} more than once")
    if not colors:
        return [channels]
    if not isinstance(value.raw, list):
        if len(channels) == 1:
            channels = [channels[0] + offset for offset in range(len(colors))]
        groups = [[channel] for channel in channels]
    if len(groups) != len(colors):
        value.fail(
            f"has {len(groups)} entries, and `colors` needs one each for {', '.join(colors)}"
        )
    return groups


def _read_channels(value: Value, last: int) -> list[int]:
    """A number, a run such as "0-71", or several of those."""
    if isinstance(value.raw, list):
        return [channel for item in value.items() for channel in _read_channels(item, last)]
    if not isinstance(value.raw, str):
        return [value.integer(0, last)]
    channels: list[int] = []
    for word in map(str.strip, value.text().split(",")):
        ends = run.groups() if (run := _RUN.fullmatch(word)) else (word, word)
        low, high = sorted(numbers := [replace(value, raw=end).integer(0, last) for end in ends])
        channels += range(low, high + 1)[:: 1 if numbers[0] == low else -1]
    return channels


def _read_device(value: Value, devices: Mapping[str, DeviceConfig]) -> DeviceConfig:
    # An exact match goes first, for two devices' names may differ only in letter case.
    return devices.get(value.text()) or devices[value.choice(devices)]


def _read_colors(value: Value) -> list[str]:
    letters = value.text().upper()
    for letter in letters:
        if letter not in _COLORS:
            value.fail(f"{letter!r} is no colour; {suggest(letter, _COLORS)}")
    if not 2 <= len(set(letters)) == len(letters):
        value.fail('must be two or more different colours in channel order, such as "GRB"')
    return [_COLORS[letter] for letter in letters]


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
    if len(pattern) > 4 * _LONGEST_NAME_BYTES:
        return f"an LED name may have {_LONGEST_NAME_BYTES} bytes at most"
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
    if (size := len(name.encode())) > _LONGEST_NAME_BYTES:
        return f"has {size} bytes, and the kernel takes {_LONGEST_NAME_BYTES} at most"
    if "/" in name or "!" in name:
        return 'names a folder, so it cannot contain "/", nor "!", which udev reads as "/"'
    if name in _RESERVED_NAMES:
        return "is reserved by the kernel; use the usual form, as in panel:green:power"
    if name == _SOCKETS:
        return "is reserved by ledloom; use the usual form, as in panel:green:power"
    return None


def _read_trigger(table: Table, max_brightness: int) -> tuple[str | None, TriggerFiles]:
    trigger = _read_trigger_name(table.get_or("trigger", "none"))
    readers: dict[str, Callable[[Value], object]] = {
        "delay_on": _read_ms,
        "delay_off": _read_ms,
        "repeat": _read_repeat,
        "pattern": lambda value: _read_trigger_pattern(value, max_brightness),
        **dict.fromkeys(LONGEST_NAMES, _read_word),
        "interval": lambda value: _read_ms(value, 5, 10_000),
        **dict.fromkeys(("invert", "link", "rx", "tx"), lambda value: int(value.boolean())),
    }
    settings = {}
    for name, read in readers.items():
        if value := table.get(name):
            if name not in _FILES.get(trigger or "", ()):
                owners = (f'"{owner}"' for owner, files in _FILES.items() if name in files)
                value.fail(f"needs trigger = {' or '.join(owners)}")
            settings[name] = str(read(value))
    if trigger == "oneshot" and not settings.keys().isdisjoint(delays := _FILES["timer"]):
        # The other delay would stay 0, with which a shot never ends, or never starts.
        settings = dict.fromkeys(delays, str(USUAL_DELAY_MS)) | settings
    return trigger, tuple(settings.items())


def _read_ms(value: Value, least: int = 0, most: int = _LONGEST_MS) -> int:
    """A bare number is in milliseconds, as in the kernel's files."""
    time_ms = value.quantity(_MILLISECOND, least, most)
    if abs(time_ms - round(time_ms)) > 1e-6:
        value.fail(f'must be whole milliseconds, as in 500 or "0.5 s", not {time_ms:g} ms')
    return round(time_ms)


def _read_trigger_name(value: Value) -> str | None:
    trigger = value.text()
    if not re.fullmatch(r"\S{1,100}", trigger):
        value.fail(f'must name one kernel trigger, such as "heartbeat", not {trigger[:60]!r}')
    return None if trigger.lower() == "none" else trigger


def _read_word(value: Value) -> str:
    if not re.fullmatch(r"\S{1,256}", word := value.text()):
        value.fail("must be one name")
    return word


def _read_repeat(value: Value) -> int:
    if not (count := value.integer(-1, 2**31 - 1)):
        value.fail("must be 1 or more, or -1 to repeat for ever")
    return count


def _read_trigger_pattern(value: Value, max_brightness: int) -> str:
    if isinstance(value.raw, str):
        items = [replace(value, raw=word) for word in value.raw.split()]
    else:
        items = [item for pair in value.items() for item in pair.items()]
    if len(items) < 4 or len(items) % 2:
        value.fail('must be two or more pairs of a brightness and a time in ms: "0 500 9 500"')
    text = " ".join(
        f"{brightness.integer(0, max_brightness)} {_read_ms(time)}"
        for brightness, time in zip(items[::2], items[1::2], strict=True)
    )
    if len(text) >= PAGE_BYTES:
        value.fail(f"has {len(text)} characters, and the kernel takes {PAGE_BYTES - 1} at most")
    return text

"""The files of one LED in the FUSE tree, which behave as the kernel's do."""

import errno
import stat
from collections.abc import Sequence
from dataclasses import dataclass

from ...rigfile.leds import LedConfig, color_brightness
from .triggers import TRIGGERS, Lamp, Steps, Trigger, intensities, invalid, unsigned

# One tick of Debian's kernel. It also bounds the work that a trigger can ask for.
_SHORTEST_STEP_S = 0.004
_PLAIN_FILES = ("brightness", "max_brightness", "trigger")
_COLOR_FILES = ("multi_index", "multi_intensity", "multi_max_intensity")
_READ_ONLY = ("max_brightness", "multi_index", "multi_max_intensity")


@dataclass
class Access:
    mode: int
    uid: int
    gid: int


@dataclass(frozen=True)
class Owner:
    """Who gets each new file. If it is `shared`, the group may write whatever the user may."""

    uid: int
    gid: int
    shared: bool

    def file(self, mode: int) -> Access:
        group_write = stat.S_IWGRP if self.shared and mode & stat.S_IWUSR else 0
        return Access(stat.S_IFREG | mode | group_write, self.uid, self.gid)

    def folder(self) -> Access:
        return Access(stat.S_IFDIR | 0o755, self.uid, self.gid)


class LedFolder:
    """A plain LED, or a colour LED as in Documentation/leds/leds-class-multicolor.rst."""

    def __init__(
        self, leds: Sequence[LedConfig], owner: Owner, kept: Sequence[LedConfig] = ()
    ) -> None:
        """`kept` is `leds` with the brightness and the colour to start from."""
        self.leds = leds
        start = kept or leds
        self._owner = owner
        self.access = owner.folder()
        names = _PLAIN_FILES + _COLOR_FILES if leds[0].color else _PLAIN_FILES
        self.lamp = Lamp(leds[0].max_brightness)
        self.trigger_name = "none"
        self.trigger = Trigger(self.lamp)
        self.files = {name: owner.file(self._mode(name)) for name in names}
        self.intensities = [led.intensity for led in start]
        # As it was last set, whatever a trigger has done since.
        self.chosen_brightness = start[0].brightness
        self._running: Steps | None = None
        self._due_s = 0.0
        self._apply_defaults(start[0])

    def succeed(self, other: "LedFolder") -> "LedFolder":
        """The folder that carries on under this name: `other`, if it means the same."""
        if other._meaning() == self._meaning():
            other.leds = self.leds
            return other
        self.access = other.access
        self.files |= {name: other.files[name] for name in self.files.keys() & other.files.keys()}
        return self

    def brightnesses(self) -> list[int]:
        """One for each of `leds`."""
        lamp = self.lamp
        return [color_brightness(lamp.brightness, value, lamp.top) for value in self.intensities]

    def advance(self, now_s: float) -> float | None:
        """Take the trigger's next step if it is due, and say when to call again."""
        if not (steps := self.lamp.steps):
            return None
        if steps is not self._running:
            self._running, self._due_s = steps, now_s
        if self._due_s <= now_s:
            if (wait_ms := next(steps, None)) is None:
                self.lamp.run(None)
                return None
            wait_s = max(wait_ms / 1000, _SHORTEST_STEP_S)
            # Small delays do not add up, and a long one is not caught up with.
            self._due_s = wait_s + (self._due_s if now_s < self._due_s + wait_s else now_s)
        return self._due_s

    def allows(self, name: str, bit: int) -> bool:
        """sysfs holds even root to this: somebody must have the right."""
        return bool(self.files[name].mode & (bit | bit >> 3 | bit >> 6))

    def read(self, name: str) -> bytes:
        self._check_use(name, stat.S_IRUSR)
        if name in self.trigger.files:
            return self.trigger.read(name).encode()
        words: dict[str, Sequence[object]] = {
            "brightness": [self.lamp.brightness],
            "max_brightness": [self.lamp.top],
            "trigger": [f"[{each}]" if each == self.trigger_name else each for each in TRIGGERS],
            "multi_index": [led.color for led in self.leds],
            "multi_intensity": self.intensities,
            "multi_max_intensity": [self.lamp.top] * len(self.leds),
        }
        return (" ".join(map(str, words[name])) + "\n").encode()

    def write(self, name: str, data: bytes) -> None:
        self._check_use(name, stat.S_IWUSR)
        data = data.partition(b"\0")[0]
        if name == "brightness":
            if not (brightness := unsigned(data)):
                self._set_trigger("none")
            self.lamp.write(brightness)
            self.chosen_brightness = min(brightness, self.lamp.top)
        elif name == "multi_intensity":
            values = intensities(data, len(self.leds))
            self.intensities = [min(value, self.lamp.top) for value in values]
        elif name != "trigger":
            self.trigger.write(name, data)
        elif (trigger := data.removesuffix(b"\n").decode(errors="replace")) in TRIGGERS:
            self._set_trigger(trigger)
            if trigger == "none":
                self.chosen_brightness = self.lamp.brightness
        else:
            raise invalid("there is no such trigger")

    def _mode(self, name: str) -> int:
        return 0o444 if name in _READ_ONLY else 0o200 if name in self.trigger.write_only else 0o644

    def _check_use(self, name: str, bit: int) -> None:
        if not self._mode(name) & bit:
            raise OSError(errno.EIO, "chmod gives a file no new use")

    def _set_trigger(self, name: str) -> None:
        if self.trigger_name != "none":
            self.lamp.run(None)
            self.lamp.light(0)
        for file in self.trigger.files:
            del self.files[file]
        self.trigger_name, self.trigger = name, TRIGGERS[name](self.lamp)
        self.files |= {file: self._owner.file(self._mode(file)) for file in self.trigger.files}

    def _apply_defaults(self, led: LedConfig) -> None:
        if led.trigger not in TRIGGERS:
            self.lamp.light(0 if led.trigger else led.brightness)
            return
        self.lamp.blink = led.brightness
        self._set_trigger(led.trigger)
        for name, text in led.settings:
            self.write(name, text.encode())
        if self.lamp.brightness and led.brightness:
            self.lamp.light(led.brightness)

    def _meaning(self) -> object:
        first = self.leds[0]
        colors = [(led.color, led.intensity) for led in self.leds]
        return first.max_brightness, first.brightness, first.trigger, first.settings, colors

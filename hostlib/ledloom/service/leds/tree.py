"""The files of one LED in the FUSE tree, which behave as the kernel's do."""

import errno
import re
from collections.abc import Sequence

from ...rigfile.leds import LedConfig
from . import Listener

# What kstrtoul takes in base 10.
_NUMBER = re.compile(rb"\+?\d{1,19}")


class LedFolder:
    """A plain LED, or a colour LED as in Documentation/leds/leds-class-multicolor.rst."""

    def __init__(self, leds: Sequence[LedConfig], listener: Listener) -> None:
        self.leds = leds
        self.listener = listener
        self._top = leds[0].max_brightness
        self._brightness = leds[0].brightness
        self._intensities = [self._top] * len(leds)
        self.writable = {"brightness": True, "max_brightness": False, "trigger": True}
        if leds[0].color:
            self.writable |= {"multi_index": False, "multi_intensity": True}

    def inherit(self, other: "LedFolder") -> None:
        """Take over the state of the LED that had this name, if it means the same."""
        if other._meaning() == self._meaning():
            self._brightness, self._intensities = other._brightness, other._intensities

    def brightnesses(self) -> list[int]:
        """One for each of `leds`, rounded as the kernel does."""
        half = self._top // 2
        return [(self._brightness * share + half) // self._top for share in self._intensities]

    def read(self, attribute: str) -> bytes:
        words: dict[str, Sequence[object]] = {
            "brightness": [self._brightness],
            "max_brightness": [self._top],
            "trigger": ["[none]"],
            "multi_index": [led.color for led in self.leds],
            "multi_intensity": self._intensities,
        }
        return (" ".join(map(str, words[attribute])) + "\n").encode()

    def write(self, attribute: str, data: bytes) -> None:
        words = data.partition(b"\0")[0].split()
        if attribute == "brightness":
            [self._brightness] = self._numbers(words, 1)
        elif attribute == "multi_intensity":
            self._intensities = self._numbers(words, len(self.leds))
        elif words != [b"none"]:
            raise OSError(errno.EINVAL, "only the kernel has triggers")

    def _numbers(self, words: list[bytes], count: int) -> list[int]:
        if len(words) != count or not all(map(_NUMBER.fullmatch, words)):
            raise OSError(errno.EINVAL, f"expected {count} numbers")
        return [min(int(word), self._top) for word in words]

    def _meaning(self) -> object:
        return self._top, self.leds[0].brightness, [led.color for led in self.leds]

"""Makes the colours of one LED blink together, though the kernel gives each a timer of its own.

Colours that have the same trigger with the same settings all follow one of them.
"""

from asyncio import AbstractEventLoop, TimerHandle
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ...rigfile.leds import LedConfig, whole_leds
from . import uleds

# The triggers that keep time for each LED. Any other acts on all at once, or when it is written.
_TIMED = ("timer", "heartbeat", "pattern", "netdev", "tty", "activity")
# Nothing announces a write to a trigger's files, so they are read so often while an LED changes.
_REVIEW_S = 0.2


@dataclass(eq=False)
class _Part:
    led: LedConfig
    siblings: list["_Part"]  # itself among them
    peak: int  # its brightness in a blink, or the highest of its pattern
    brightness: int | None = None  # as the kernel has it
    shown: int | None = None
    leader: "_Part | None" = None
    timing: object = None
    pattern: list[int] = field(default_factory=list)

    def read_trigger(self) -> None:
        self.timing, self.pattern = None, []
        if (trigger := uleds.trigger(self.led.name)) in _TIMED:
            files = uleds.trigger_files(self.led.name)
            numbers = list(map(int, files.pop("pattern", "").split()))
            self.timing, self.pattern = (trigger, files, numbers[1::2]), numbers[::2]
            self.peak = max(self.pattern, default=self.peak)

    def can_follow(self, other: "_Part") -> bool:
        """Patterns must have one shape too, or else they are meant to change the colour."""
        if not (self.timing and self.timing == other.timing and other.peak):
            return False
        pairs = zip(self.pattern, other.pattern, strict=True)
        return all(abs(own - its * self.peak / other.peak) <= 1 for own, its in pairs)

    def light(self) -> int | None:
        if not self.leader or self.leader.brightness is None:
            return self.brightness
        if self.pattern:
            return round(self.leader.brightness * self.peak / self.leader.peak)
        return self.peak if self.leader.brightness else 0


class Unison:
    """`show` hears an LED's name and the brightness that it should have."""

    def __init__(self, loop: AbstractEventLoop, show: Callable[[str, int], None]) -> None:
        self._loop, self._show = loop, show
        self._parts: dict[str, _Part] = {}
        self._changed: dict[str, list[_Part]] = {}
        self._timer: TimerHandle | None = None
        self._pause_s = _REVIEW_S

    def add(self, leds: Iterable[LedConfig]) -> None:
        for colors in whole_leds(leds).values():
            parts: list[_Part] = []
            for led in colors:
                parts.append(_Part(led, parts, led.blink_brightness))
                self._parts[led.name] = parts[-1]
            if len(parts) > 1 and colors[0].trigger:
                _find_leaders(parts)

    def forget(self, leds: Iterable[LedConfig]) -> None:
        for led in leds:
            self._parts.pop(led.name, None)
            self._changed.pop(led.whole_name, None)

    def is_news(self, led: LedConfig, brightness: int) -> bool:
        return self._parts[led.name].brightness != brightness

    def hear(self, led: LedConfig, brightness: int) -> None:
        part = self._parts[led.name]
        part.brightness = brightness
        if brightness and not part.pattern:
            part.peak = brightness
        if not part.leader:
            # Even a write that changes nothing takes the channel back from a client.
            part.shown = None
        self._show_all(part.siblings)
        if len(part.siblings) > 1:
            self._changed[led.whole_name] = part.siblings
            self._timer = self._timer or self._loop.call_later(self._pause_s, self._review)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._review()

    def _review(self) -> None:
        start_s, self._timer = self._loop.time(), None
        for parts in self._changed.values():
            _find_leaders(parts)
            self._show_all(parts)
        self._changed.clear()
        # However many there are, this gets no more than a twentieth of the loop's time.
        self._pause_s = max(_REVIEW_S, 20 * (self._loop.time() - start_s))

    def _show_all(self, parts: list[_Part]) -> None:
        for part in parts:
            if (light := part.light()) is not None and light != part.shown:
                part.shown = light
                self._show(part.led.name, light)


def _find_leaders(parts: list[_Part]) -> None:
    for part in parts:
        try:
            part.read_trigger()
        except OSError:  # its trigger is just being changed
            part.timing = None
    leaders: list[_Part] = []
    # A change of leader would cut a blink short, so only a pattern's finer steps decide.
    for part in sorted(parts, key=lambda part: -max(part.pattern, default=0)):
        part.leader = next(filter(part.can_follow, leaders), None)
        if not part.leader:
            leaders.append(part)

"""The mount's triggers, with the files, the number formats and the timing of Linux 6.1.

They have no clock. Each sets a `Lamp` going with steps, which yield how long to wait in ms.
"""

import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import ClassVar

from ...rigfile.leds import LONGEST_NAMES, USUAL_DELAY_MS, heartbeat, pattern_steps

_DECIMAL = rb"[0-9]+"
_ANY_BASE = rb"0[xX][0-9a-fA-F]+|0[0-7]*|[1-9][0-9]*"
# What the kernel lights an inverted one-shot LED with, whatever its range.
_LED_FULL = 255
_INTERFACES = Path("/sys/class/net")

Steps = Iterator[int]


def invalid(reason: str) -> OSError:
    return OSError(errno.EINVAL, reason)


def unsigned(data: bytes, *, any_base: bool = False) -> int:
    """One number, and at most a newline after it."""
    if not (match := re.fullmatch(rb"\+?(%b)\n?" % (_ANY_BASE if any_base else _DECIMAL), data)):
        raise invalid("expected one number")
    digits = match[1].lower()
    base = 16 if digits[:2] == b"0x" else 8 if any_base and digits[:1] == b"0" else 10
    return _within(int(digits, base), 0, 2**64)


def _flag(data: bytes) -> int:
    return int(bool(unsigned(data, any_base=True)))


def _signed(data: bytes) -> int:
    if not re.fullmatch(rb"[+-]?[0-9]+\n?", data):
        raise invalid("expected one number")
    return _within(int(data), -(2**31), 2**31)


def intensities(data: bytes, count: int) -> list[int]:
    """Decimal numbers, which wrap at 32 bits. Any one byte may follow the last."""
    number = re.compile(rb"\s*(%b)" % _DECIMAL)
    values: list[int] = []
    end = 0
    while len(values) < count and (match := number.match(data, end)):
        values.append(int(match[1]) % 2**32)
        end = match.end()
    if len(values) < count or len(data) > end + 1:
        raise invalid(f"expected {count} numbers")
    return values


def _pairs(data: bytes) -> list[tuple[int, int]]:
    """Pairs of decimal numbers. Any one byte may follow the last."""
    pair = re.compile(rb"\s*([0-9]+)\s+([0-9]+)\s*")
    values, end = [], 0
    while end < len(data) - 1:
        if not (match := pair.match(data, end)):
            raise invalid("expected pairs of numbers")
        values.append((int(match[1]) % 2**32, int(match[2]) % 2**32))
        end = match.end()
    return values


def _within(value: int, least: int, beyond: int) -> int:
    if not least <= value < beyond:
        raise OSError(errno.ERANGE, "the number is too large")
    return value


class Lamp:
    """One LED's brightness, and the steps that are changing it."""

    def __init__(self, top: int) -> None:
        self.top = top
        self.brightness = 0
        # The brightness of a blink. It outlasts the trigger, and is 0 before the first one.
        self.blink = 0
        # While the LED blinks, a write is kept for the next blink.
        self.blinking = False
        self.next_blink = 0
        self.steps: Steps | None = None

    def light(self, brightness: int) -> None:
        self.brightness = min(brightness, self.top)

    def write(self, brightness: int) -> None:
        if self.blinking:
            self.next_blink = brightness
        else:
            self.light(brightness)

    def take_blink(self) -> int:
        self.blink, self.next_blink = self.next_blink or self.blink or self.top, 0
        return self.blink

    def run(self, steps: Steps | None, *, blinking: bool = False) -> None:
        self.steps, self.blinking = steps, blinking


class Trigger:
    """By itself, this is the trigger `none`."""

    # Each of its files, with the number that it holds at first.
    files: ClassVar[dict[str, int]] = {}
    write_only: ClassVar[tuple[str, ...]] = ()

    def __init__(self, lamp: Lamp) -> None:
        self._lamp = lamp
        self._values = dict(self.files)
        self._activate()

    def read(self, name: str) -> str:
        return f"{self._values[name]}\n"

    def write(self, name: str, data: bytes) -> None:
        self._values[name] = _flag(data)

    def _activate(self) -> None:
        """What it does on being chosen."""


class DefaultOn(Trigger):
    def _activate(self) -> None:
        self._lamp.light(self._lamp.top)


class _Blinker(Trigger):
    def _start(self, *, until_lit: bool | None = None) -> None:
        lamp, values = self._lamp, self._values
        if not values["delay_on"] and not values["delay_off"]:
            values.update(delay_on=USUAL_DELAY_MS, delay_off=USUAL_DELAY_MS)
        lamp.blink = lamp.brightness or lamp.blink or lamp.top
        if values["delay_on"] and values["delay_off"]:
            lamp.run(self._toggle(until_lit), blinking=True)
        else:
            lamp.run(None)
            lamp.light(lamp.blink if values["delay_on"] else 0)

    def _toggle(self, until_lit: bool | None) -> Steps:
        lamp, values = self._lamp, self._values
        while values["delay_on"] and values["delay_off"]:
            lit = not lamp.brightness
            lamp.light(lamp.take_blink() if lit else 0)
            yield values["delay_on" if lit else "delay_off"]
            if lit == until_lit:
                return
        lamp.light(0)


class Timer(_Blinker):
    files: ClassVar = {"delay_on": 0, "delay_off": 0}

    def _activate(self) -> None:
        self._start()

    def write(self, name: str, data: bytes) -> None:
        self._values[name] = unsigned(data)
        self._start()


class Oneshot(_Blinker):
    files: ClassVar = {"delay_on": 0, "delay_off": 0, "invert": 0, "shot": 0}
    write_only = ("shot",)

    def write(self, name: str, data: bytes) -> None:
        if name == "invert":
            self._values[name] = invert = _flag(data)
            self._lamp.light(_LED_FULL * invert)
        elif name != "shot":
            self._values[name] = unsigned(data, any_base=True)
        elif not self._lamp.steps:
            self._start(until_lit=bool(self._values["invert"]))


def has_carrier(interface: str) -> bool:
    """An interface that is down, or that does not exist, has none."""
    try:
        return "/" not in interface and (_INTERFACES / interface / "carrier").read_bytes() == b"1\n"
    except (OSError, UnicodeError):
        return False


class Netdev(_Blinker):
    """`network.Interfaces` tells it of its interface's carrier and packets."""

    files: ClassVar = {"device_name": 0, "link": 0, "rx": 0, "tx": 0, "interval": 50}

    def _activate(self) -> None:
        self.interface = ""
        self._has_carrier = False
        self._packets = self._shown_packets = 0

    @property
    def period_s(self) -> float | None:
        """How often it wants the counts of packets, if at all."""
        wants = self._has_carrier and (self._values["rx"] or self._values["tx"])
        return 2 * self._values["interval"] / 1000 if wants else None

    def read(self, name: str) -> str:
        return f"{self.interface}\n" if name == "device_name" else super().read(name)

    def write(self, name: str, data: bytes) -> None:
        if name == "device_name":
            if len(data) > LONGEST_NAMES[name]:
                raise invalid("the name is too long")
            self.interface = data.removesuffix(b"\n").decode(errors="replace")
            self._has_carrier, self._shown_packets = has_carrier(self.interface), 0
        elif name != "interval":
            self._values[name] = _flag(data)
        elif 5 <= (interval_ms := unsigned(data, any_base=True)) <= 10_000:
            self._values[name] = interval_ms
        else:
            return
        self._rest()

    def hear_carrier(self, is_there: bool) -> bool:
        """Whether that is news."""
        if is_news := is_there != self._has_carrier:
            self._has_carrier = is_there
            self._rest()
        return is_news

    def hear_packets(self, received: int, sent: int) -> bool:
        """Whether it starts to blink."""
        self._packets = received * self._values["rx"] + sent * self._values["tx"]
        if self._lamp.steps or not self.period_s or self._packets == self._shown_packets:
            return False
        self._lamp.blink = self._lamp.brightness or self._lamp.blink
        self._lamp.run(self._flicker(), blinking=True)
        return True

    def _rest(self) -> None:
        lamp = self._lamp
        lamp.blink = lamp.brightness or lamp.blink
        lamp.run(None)
        lamp.light(lamp.take_blink() * (self._has_carrier and self._values["link"]))

    def _flicker(self) -> Steps:
        values = self._values
        values["delay_on"] = values["delay_off"] = values["interval"]
        while self._packets != self._shown_packets:
            self._shown_packets = self._packets
            yield from self._toggle(until_lit=bool(values["link"]))


class Heartbeat(Trigger):
    files: ClassVar = {"invert": 0}

    def _activate(self) -> None:
        self._lamp.run(self._beat(), blinking=True)

    def _beat(self) -> Steps:
        while True:
            for lit, time_ms in heartbeat(_load()):
                self._lamp.light(self._lamp.take_blink() * (lit != self._values["invert"]))
                yield time_ms


class Pattern(Trigger):
    files: ClassVar = {"pattern": 0, "repeat": -1}

    def _activate(self) -> None:
        self._points: list[tuple[int, int]] = []
        # Only a write to `repeat` winds the count up again. A negative one never runs out.
        self._rounds_left = -1

    def read(self, name: str) -> str:
        if name == "repeat":
            return super().read(name)
        text = " ".join(f"{brightness} {time_ms}" for brightness, time_ms in self._points)
        return text and text + "\n"

    def write(self, name: str, data: bytes) -> None:
        if name == "repeat":
            if (repeat := _signed(data)) < -1 or repeat == 0:
                raise invalid("expected a count, or -1")
            self._values[name] = self._rounds_left = repeat
        else:
            # Even a pattern that is refused ends the one before.
            self._points = []
            self._lamp.run(None)
            points = _pairs(data)
            if len(points) == 1 or any(brightness > self._lamp.top for brightness, _ in points):
                raise invalid("expected two or more pairs, within max_brightness")
            self._points = points
        if self._points:
            self._lamp.run(self._play(self._points))

    def _play(self, points: list[tuple[int, int]]) -> Steps:
        last_round = 0
        for round_, brightness, time_ms in pattern_steps(points):
            if round_ != last_round and self._rounds_left > 0:
                self._rounds_left -= 1
            if not self._rounds_left:
                return
            last_round = round_
            self._lamp.light(brightness)
            yield time_ms


def _load() -> float:
    try:
        return os.getloadavg()[0]
    except OSError:
        return 0.0


TRIGGERS: dict[str, type[Trigger]] = {
    "none": Trigger,
    "timer": Timer,
    "oneshot": Oneshot,
    "heartbeat": Heartbeat,
    "default-on": DefaultOn,
    "pattern": Pattern,
    "netdev": Netdev,
}

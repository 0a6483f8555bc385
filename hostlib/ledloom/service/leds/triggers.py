"""The mount's triggers, with the files, the number formats and the timing of Linux 6.1.

They have no clock. Each sets a `Lamp` going with steps, which yield how long to wait in ms.
"""

import errno
import os
import re
from collections.abc import Iterator
from typing import ClassVar

from ...rigfile.leds import LONGEST_NAMES, USUAL_DELAY_MS, heartbeat, pattern_steps
from . import network

_DECIMAL = rb"[0-9]+"
_ANY_BASE = rb"0[xX][0-9a-fA-F]+|0[0-7]*|[1-9][0-9]*"

Steps = Iterator[int]

# What the kernel lights an inverted one-shot LED with, whatever its range.
_LED_FULL = 255


def invalid(reason: str) -> OSError:
    return OSError(errno.EINVAL, reason)


def unsigned(data: bytes, *, any_base: bool = False) -> int:
    """One number, and at most a newline after it."""
    if not (match := re.fullmatch(rb"\+?(%b)\n?" % (_ANY_BASE if any_base else _DECIMAL), data)):
        raise invalid("expected one number")
    return _within(_value(match[1]) if any_base else int(match[1]), 0, 2**64)


def signed(data: bytes) -> int:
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


def pairs(data: bytes) -> list[tuple[int, int]]:
    """Pairs of decimal numbers. Any one byte may follow the last."""
    pair = re.compile(rb"\s*([0-9]+)\s+([0-9]+)\s*")
    values, end = [], 0
    while end < len(data) - 1:
        if not (match := pair.match(data, end)):
            raise invalid("expected pairs of numbers")
        values.append((int(match[1]) % 2**32, int(match[2]) % 2**32))
        end = match.end()
    return values


def _value(digits: bytes) -> int:
    return int(digits, 16 if digits[:2].lower() == b"0x" else 8 if digits[:1] == b"0" else 10)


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

    # The name and the mode of each of its files.
    files: ClassVar[dict[str, int]] = {}

    def __init__(self, lamp: Lamp) -> None:
        self._lamp = lamp

    def read(self, name: str) -> str:
        raise KeyError(name)

    def write(self, name: str, data: bytes) -> None:
        raise KeyError(name)


class DefaultOn(Trigger):
    def __init__(self, lamp: Lamp) -> None:
        super().__init__(lamp)
        lamp.light(lamp.top)


class _Blinker(Trigger):
    def __init__(self, lamp: Lamp) -> None:
        super().__init__(lamp)
        self._values = {"delay_on": 0, "delay_off": 0}

    def read(self, name: str) -> str:
        return f"{self._values[name]}\n"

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
    files: ClassVar = {"delay_on": 0o644, "delay_off": 0o644}

    def __init__(self, lamp: Lamp) -> None:
        super().__init__(lamp)
        self._start()

    def write(self, name: str, data: bytes) -> None:
        self._values[name] = unsigned(data)
        self._start()


class Oneshot(_Blinker):
    files: ClassVar = {"delay_on": 0o644, "delay_off": 0o644, "invert": 0o644, "shot": 0o200}

    def __init__(self, lamp: Lamp) -> None:
        super().__init__(lamp)
        self._values["invert"] = 0

    def write(self, name: str, data: bytes) -> None:
        if name == "invert":
            self._values[name] = invert = int(bool(unsigned(data, any_base=True)))
            self._lamp.light(_LED_FULL * invert)
        elif name != "shot":
            self._values[name] = unsigned(data, any_base=True)
        elif not self._lamp.steps:
            self._start(until_lit=bool(self._values["invert"]))


class Netdev(_Blinker):
    """`network.Interfaces` tells it of its interface's carrier and packets."""

    files: ClassVar = dict.fromkeys(("device_name", "link", "rx", "tx", "interval"), 0o644)

    def __init__(self, lamp: Lamp) -> None:
        super().__init__(lamp)
        self._values.update(link=0, rx=0, tx=0, interval=50)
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
            self._has_carrier, self._shown_packets = network.has_carrier(self.interface), 0
        elif name != "interval":
            self._values[name] = int(bool(unsigned(data, any_base=True)))
        elif 5 <= (interval_ms := unsigned(data, any_base=True)) <= 10_000:
            self._values[name] = interval_ms
        else:
            return
        self._rest()

    def hear_carrier(self, has_carrier: bool) -> bool:
        """Whether that is news."""
        if is_news := has_carrier != self._has_carrier:
            self._has_carrier = has_carrier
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
    files: ClassVar = {"invert": 0o644}

    def __init__(self, lamp: Lamp) -> None:
        super().__init__(lamp)
        self._invert = False
        lamp.run(self._beat(), blinking=True)

    def read(self, name: str) -> str:
        return f"{self._invert:d}\n"

    def write(self, name: str, data: bytes) -> None:
        self._invert = bool(unsigned(data, any_base=True))

    def _beat(self) -> Steps:
        while True:
            for lit, time_ms in heartbeat(_load()):
                self._lamp.light(self._lamp.take_blink() * (lit != self._invert))
                yield time_ms


class Pattern(Trigger):
    files: ClassVar = {"pattern": 0o644, "repeat": 0o644}

    def __init__(self, lamp: Lamp) -> None:
        super().__init__(lamp)
        self._points: list[tuple[int, int]] = []
        # Only a write to `repeat` winds the count up again. A negative one never runs out.
        self._repeat = self._rounds_left = -1

    def read(self, name: str) -> str:
        if name == "repeat":
            return f"{self._repeat}\n"
        text = " ".join(f"{brightness} {time_ms}" for brightness, time_ms in self._points)
        return text and text + "\n"

    def write(self, name: str, data: bytes) -> None:
        if name == "repeat":
            if (repeat := signed(data)) < -1 or repeat == 0:
                raise invalid("expected a count, or -1")
            self._repeat = self._rounds_left = repeat
        else:
            # Even a pattern that is refused ends the one before.
            self._points = []
            self._lamp.run(None)
            points = pairs(data)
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

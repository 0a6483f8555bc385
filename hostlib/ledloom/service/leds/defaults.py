"""Giving the kernel's LEDs the brightness, the colour and the trigger from the rig file."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from ...errors import Error
from ...rigfile.leds import LedConfig
from . import uleds

log = logging.getLogger(__name__)


def as_offered(leds: Sequence[LedConfig]) -> list[LedConfig]:
    """The LEDs, which must exist. One whose trigger the kernel lacks is dark instead."""
    users = {led.trigger: led for led in leds if led.trigger}
    lacking = {each for each, led in users.items() if each not in uleds.triggers(led.name)}
    return [
        replace(led, trigger=None, settings=(), brightness=0, kept_for=None)
        if led.trigger in lacking
        else led
        for led in leds
    ]


async def apply_defaults(leds: Sequence[LedConfig]) -> None:
    """To LEDs that are dark and have no trigger."""
    # Each colour is an LED of its own here, and a trigger would light one that should stay dark.
    leds = [led for led in leds if led.intensity and (led.brightness or led.trigger)]
    for led in leds:
        await uleds.wait_for_access(led.name, "brightness")
        if led.trigger:
            await uleds.wait_for_access(led.name, "trigger")
        _start(led)
    try:
        for led in leds:
            await _write_settings(led)
    except Error as error:
        log.warning("%s. The triggers run without their settings", error)


def _start(led: LedConfig) -> None:
    if not led.trigger:
        uleds.write(led.name, "brightness", led.tinted(led.brightness))
        return
    brightness = max(1, led.tinted(led.brightness or led.max_brightness))
    blinks = led.trigger in ("timer", "heartbeat", "oneshot", "netdev")
    if blinks or led.brightness:
        uleds.write(led.name, "brightness", brightness)
    # The kernel keeps a brightness for blinks, which `timer` takes from the LED. `heartbeat` does
    # not, and would give its first beat at full brightness.
    if blinks and "timer" in uleds.triggers(led.name):
        uleds.write(led.name, "trigger", "timer")
    uleds.write(led.name, "trigger", led.trigger)
    if led.trigger in ("heartbeat", "default-on"):
        uleds.write(led.name, "brightness", brightness)


async def _write_settings(led: LedConfig) -> None:
    # `netdev` leaves an LED lit until one of its files is written.
    for name, text in led.settings or [("link", "0")] * (led.trigger == "netdev"):
        await uleds.wait_for_access(led.name, name)
        try:
            uleds.write(led.name, name, _tinted(led, text) if name == "pattern" else text)
            if led.trigger == "oneshot" and (name, text) == ("invert", "1") and led.brightness:
                uleds.write(led.name, "brightness", max(1, led.tinted(led.brightness)))
        except OSError as error:
            log.warning("%s: the kernel refused %s = %s: %s", led.name, name, text, error.strerror)


def _tinted(led: LedConfig, pattern: str) -> str:
    words = pattern.split()
    words[::2] = [str(led.tinted(int(brightness))) for brightness in words[::2]]
    return " ".join(words)

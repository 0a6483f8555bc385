"""The open and shorted LEDs that a chip has found, in the rig file's terms."""

from collections.abc import Iterator
from typing import Any

from ...chips.diagnosis import Diagnosis, FaultyLed, Health
from ...rigfile import RigConfig
from ...rigfile.leds import color_of, leds_by_channel

_MOST_NAMED = 18
_CURES = {
    "open": "check each LED's joints and polarity, or leave an empty place out of the `layout`",
    "shorted": "look for a solder bridge, or replace the LED",
}


def judge_leds(config: RigConfig, found: Diagnosis) -> Iterator[Diagnosis]:
    """A failure for each kind of fault that `found` has, or else `found` itself."""
    named = leds_by_channel(config.leds) if found.leds else {}
    # A place that has neither a pixel nor a name is meant to be empty.
    faulty = [
        led
        for led in found.leds
        if led.fault != "open"
        or (led.device, led.channel) in named
        or config.devices[led.device].layout.has_pixel(led.channel)
    ]
    if not faulty:
        yield found._replace(leds=())
    for fault, cure in _CURES.items():
        if leds := tuple(led for led in faulty if led.fault == fault):
            places = ", ".join(map(_place, describe_leds(config, leds[:_MOST_NAMED])))
            more = f" and {len(leds) - _MOST_NAMED} more" * (len(leds) > _MOST_NAMED)
            text = f"{fault} LED at {places}{more}; {cure}"
            yield Diagnosis(Health.FAILED, found.subject, text, leds)


def _place(led: dict[str, Any]) -> str:
    place = f"channel {led['channel']} ({led['output']})"
    return f"{place} of {led['name']}" if led["name"] else place


def describe_leds(config: RigConfig, faulty: tuple[FaultyLed, ...]) -> Iterator[dict[str, Any]]:
    named = leds_by_channel(config.leds) if faulty else {}
    for each in faulty:
        led, device = named.get((each.device, each.channel)), config.devices[each.device]
        yield each._asdict() | {
            "output": device.settings.output_name(each.channel),
            "name": led and led.name,
            "multicolor_name": led and led.multicolor_name,
            "color": color_of(device, each.channel, led),
        }

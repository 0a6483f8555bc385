"""Our LEDs, as the running system has them."""

import re
from dataclasses import dataclass
from typing import Self

import pyudev

from ..rigfile.leds import LedConfig
from .marks import read_mark


@dataclass(frozen=True)
class ServedLed:
    name: str
    device: str
    part: str
    channel: int  # its first
    brightness: int
    max_brightness: int
    trigger: str

    @classmethod
    def of(cls, led: LedConfig, name: str, brightness: int, trigger: str) -> Self:
        return cls(name, led.device, led.part, led.channel, brightness, led.max_brightness, trigger)


def list_leds() -> list[ServedLed]:
    """Found by their marks, so that they are listed with or without the udev rules."""
    leds = []
    for led in pyudev.Context().list_devices(subsystem="leds"):
        mark = read_mark(led.sys_name)
        trigger = re.search(rb"\[(.+?)\]", led.attributes.get("trigger") or b"")
        try:
            leds.append(
                ServedLed(
                    name=led.sys_name,
                    device=mark["LEDLOOM_DEVICE"],
                    part=mark["LEDLOOM_PART"],
                    channel=int(mark["LEDLOOM_CHANNEL"]),
                    brightness=led.attributes.asint("brightness"),
                    max_brightness=led.attributes.asint("max_brightness"),
                    trigger=trigger[1].decode() if trigger else "none",
                )
            )
        except KeyError:
            # It is another driver's, or it has just gone.
            continue
    return sorted(leds, key=lambda led: (led.device, led.channel))

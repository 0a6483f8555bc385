"""Our LEDs in the running system. Nothing in sysfs tells them from others', so each has a file."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pyudev

from ...rigfile.leds import LedConfig

FOLDER = Path("/run/ledloom")

Mark = dict[str, str]


def mark_of(led: LedConfig) -> Mark:
    defaults = f"{led.brightness} {led.trigger or 'none'}"
    if led.settings or led.intensity != led.max_brightness:
        # A pattern may be too long for udev, and all that matters is whether it has changed.
        defaults += f" {zlib.crc32(repr((led.settings, led.intensity)).encode()):08x}"
    return {
        "LEDLOOM_DEVICE": led.device,
        "LEDLOOM_PART": led.part,
        "LEDLOOM_CHANNEL": str(led.channel),
        "LEDLOOM_DEFAULTS": defaults,
    }


def read_mark(name: str) -> Mark:
    """Empty for an LED that is not ours."""
    try:
        lines = (FOLDER / name).read_text().splitlines()
    except OSError:
        return {}
    return {key: value[1:-1] for key, _, value in (line.partition("=") for line in lines)}


def write_mark(name: str, mark: Mark) -> None:
    # A user who was given /dev/uleds by other means gets LEDs without udev's tags.
    with suppress(PermissionError):
        FOLDER.mkdir(exist_ok=True)
        remove_mark(name)
        # Made afresh, so that root follows no link that the service's user left there.
        with (FOLDER / name).open("x") as file:
            file.writelines(f'{key}="{value}"\n' for key, value in mark.items())


def remove_mark(name: str) -> None:
    with suppress(PermissionError):
        (FOLDER / name).unlink(missing_ok=True)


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

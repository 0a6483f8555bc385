"""LEDs made through /dev/uleds, and their defaults. See Linux's Documentation/leds/uleds.rst."""

import asyncio
import errno
import logging
import os
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...base.errors import Error, InputError
from ...rigfile.leds import LedConfig

DEVICE = Path("/dev/uleds")
CLASS = Path("/sys/class/leds")
_USER_DEV = struct.Struct("64si")
# How long an idle udev may take to hand a new LED's files to the service's user.
_GRANT_S = 10.0
# udev keeps this file for as long as it has events to work on, as it has with hundreds of LEDs.
UDEV_QUEUE = Path("/run/udev/queue")
_LONGEST_QUEUE_S = 600.0
_NO_DRIVER = (errno.ENOENT, errno.ENODEV, errno.ENXIO)
NO_MODULE = (
    f"there is no {DEVICE}, so the kernel's uleds module is not loaded. If `sudo modprobe uleds` "
    "cannot find it, as on Debian and Raspberry Pi OS, either\n"
    "  build it with `sudo ledloom uleds` and restart the service, or\n"
    "  serve the same files through FUSE with `--mount DIR`, in `serve` or `install`"
)
# What an LED's folder holds whatever its trigger is.
_CLASS_FILES = {"brightness", "max_brightness", "trigger"}
_DEVICE_FILES = {"uevent", "device", "power", "subsystem"}

_log = logging.getLogger(__name__)


def is_missing() -> bool:
    """Whether the kernel lacks the module. Any other obstacle is for `open_device` to report."""
    try:
        os.close(os.open(DEVICE, os.O_RDWR))
    except OSError as error:
        return error.errno in _NO_DRIVER
    return False


def open_device() -> int:
    try:
        return os.open(DEVICE, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        if error.errno in _NO_DRIVER:
            raise Error(NO_MODULE) from None
        if isinstance(error, PermissionError):
            raise Error(
                f"no permission to open {DEVICE}; run as root, or as a service with `sudo ledloom "
                "install RIG`, or serve the same files through FUSE with `--mount DIR`"
            ) from None
        raise Error(f"cannot open {DEVICE}: {error.strerror}") from None


def check_free(led: LedConfig) -> None:
    if (CLASS / led.name).exists():
        raise _taken(led)


def register(led: LedConfig) -> int:
    """The open file that keeps the LED in being. Call `check_free` first."""
    # The kernel answers a clash by adding a suffix, without a word. That shows a lost race.
    renamed = CLASS / f"{led.name}_1"
    existed = renamed.exists()
    fd = open_device()
    try:
        os.write(fd, _USER_DEV.pack(led.name.encode(), led.max_brightness))
    except OSError as error:
        os.close(fd)
        raise InputError(f"the kernel refused the LED {led.name!r}: {error.strerror}") from None
    if renamed.exists() and not existed:
        os.close(fd)
        raise _taken(led)
    return fd


def _taken(led: LedConfig) -> InputError:
    return InputError(
        f"the LED name {led.name!r} is taken: {CLASS / led.name} exists; "
        "choose another name, or stop the program that made it"
    )


def acknowledge(fd: int) -> None:
    """Clear the wake-up. The value read can be stale, so `read_number` has the last word."""
    with suppress(BlockingIOError):
        os.read(fd, 4)


def read_number(name: str, attribute: str) -> int:
    fd = os.open(f"{CLASS}/{name}/{attribute}", os.O_RDONLY)
    try:
        return int(os.read(fd, 16))
    finally:
        os.close(fd)


async def wait_for_access(name: str, attribute: str) -> None:
    """It always lets the loop turn, since there may be thousands of LEDs to see to."""
    await asyncio.sleep(0)
    start_s = busy_s = time.monotonic()
    path = CLASS / name / attribute
    while not os.access(path, os.W_OK):
        if (now_s := time.monotonic()) < start_s + _LONGEST_QUEUE_S and UDEV_QUEUE.exists():
            busy_s = now_s
        if now_s > busy_s + _GRANT_S:
            raise Error(f"cannot write {path}; run as root, or as a service with `ledloom install`")
        await asyncio.sleep(0.01)


def write(name: str, attribute: str, value: object) -> None:
    (CLASS / name / attribute).write_text(str(value))


def triggers(name: str) -> list[str]:
    """Those that the kernel offers now."""
    with suppress(FileNotFoundError):
        return [word.strip("[]") for word in (CLASS / name / "trigger").read_text().split()]
    return []


def trigger(name: str) -> str:
    with suppress(FileNotFoundError):
        return (CLASS / name / "trigger").read_text().partition("[")[2].partition("]")[0]
    return "none"


def trigger_files(name: str) -> dict[str, str]:
    """The text of each file that the LED's trigger has added. Raises `OSError`."""
    files = {path.name for path in (CLASS / name).iterdir()} - _CLASS_FILES - _DEVICE_FILES
    return {file: (CLASS / name / file).read_text(errors="replace") for file in files}


def as_offered(leds: Sequence[LedConfig]) -> list[LedConfig]:
    """The LEDs, which must exist. One whose trigger the kernel lacks is dark instead."""
    users = {led.trigger: led for led in leds if led.trigger}
    lacking = {each for each, led in users.items() if each not in triggers(led.name)}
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
        await wait_for_access(led.name, "brightness")
        if led.trigger:
            await wait_for_access(led.name, "trigger")
        _start(led)
    try:
        for led in leds:
            await _write_settings(led)
    except Error as error:
        _log.warning("%s. The triggers run without their settings", error)


def _start(led: LedConfig) -> None:
    if not led.trigger:
        write(led.name, "brightness", led.tinted(led.brightness))
        return
    brightness = led.blink_brightness
    blinks = led.trigger in ("timer", "heartbeat", "oneshot", "netdev")
    if blinks or led.brightness:
        write(led.name, "brightness", brightness)
    # The kernel keeps a brightness for blinks, which `timer` takes from the LED. `heartbeat` does
    # not, and would give its first beat at full brightness.
    if blinks and "timer" in triggers(led.name):
        write(led.name, "trigger", "timer")
    write(led.name, "trigger", led.trigger)
    if led.trigger in ("heartbeat", "default-on"):
        write(led.name, "brightness", brightness)


async def _write_settings(led: LedConfig) -> None:
    # `netdev` leaves an LED lit until one of its files is written.
    for name, text in led.settings or [("link", "0")] * (led.trigger == "netdev"):
        await wait_for_access(led.name, name)
        try:
            write(led.name, name, _tinted(led, text) if name == "pattern" else text)
            if led.trigger == "oneshot" and (name, text) == ("invert", "1") and led.brightness:
                write(led.name, "brightness", max(1, led.tinted(led.brightness)))
        except OSError as error:
            _log.warning("%s: the kernel refused %s = %s: %s", led.name, name, text, error.strerror)


def _tinted(led: LedConfig, pattern: str) -> str:
    words = pattern.split()
    words[::2] = [str(led.tinted(int(brightness))) for brightness in words[::2]]
    return " ".join(words)

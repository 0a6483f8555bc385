"""What a check of `ledloom doctor` is told, and what it finds."""

from collections.abc import Callable, Collection, Mapping
from enum import StrEnum
from typing import NamedTuple

from .settings import Settings


class Health(StrEnum):
    OK = "ok"
    UNCHECKED = "unchecked"
    WARNING = "warning"
    FAILED = "FAILED"


class FaultyLed(NamedTuple):
    device: str
    channel: int
    fault: str  # open or shorted


class Diagnosis(NamedTuple):
    health: Health
    subject: str  # a device's name, or a stage on the way to the devices
    text: str  # what was seen and, unless all is well, what to do
    leds: tuple[FaultyLed, ...] = ()  # as a chip found them; only the rig file knows which count


class Surroundings(NamedTuple):
    """What a device's checks need to know of its rig."""

    signals: Collection[str]  # the device's own that have a pin of the FPGA
    rig: Mapping[str, Settings]  # every device


class Trial(NamedTuple):
    """Two pictures that look alike if a setting is right."""

    setting: str  # as a line of the rig file
    pictures: tuple[Callable[[], None], ...]  # each call shows one

"""The live view: a page on loopback that shows the light of some rigs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

VIEW_PORT = 8726

# The page draws so many named LEDs one by one.
MOST_LAMPS = 512


class Source(NamedTuple):
    """Something that sets levels, in words."""

    name: str
    state: str
    rate: str
    problems: Sequence[str] = ()
    senders: Sequence["Source"] = ()  # of a network input


class Activity(NamedTuple):
    sources: Sequence[Source] = ()
    absent: Mapping[Path, str] = MappingProxyType({})  # even boards that were never opened
    chip_fault: str = ""
    triggers: Mapping[str, str] | None = None  # of the LED-class devices that exist, by name
    splits_colours: bool = False  # as uleds does, into a device for each

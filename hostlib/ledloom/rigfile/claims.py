"""What two rig files must not share."""

import os
from collections.abc import Iterator
from typing import NamedTuple

from .config import RigConfig


class Claim(NamedTuple):
    what: str
    key: str  # that makes the claim


def claims_of(config: RigConfig) -> Iterator[Claim]:
    """What a rig takes on its host."""
    for led in config.leds:
        for name in filter(None, (led.name, led.multicolor_name)):
            yield Claim(f"the LED name {name!r}", "leds")
    for board in config.boards:
        link = board.link
        if board.gateware and not link.virtual:
            port = os.path.realpath(link.path) if link.path else link.text
            yield Claim(f"link = {port!r}", "link")
            for line in (board.load.creset, board.load.cdone) if board.load else ():
                yield Claim(f"the GPIO line {line}", "load")
    for device in config.devices.values():
        yield from (Claim(what, "devices") for what in device.settings.claims())

"""What two rig files must not share."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from ..errors import LinkError
from .config import RigConfig
from .link import LinkConfig

if TYPE_CHECKING:
    from ..links.usb import Bridge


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
            port = os.path.realpath(link.path) if link.path else link.key
            yield Claim(f"link = {port!r}", "link")
            if usb_port := _plugged_into(link):
                yield Claim(f"the board on USB port {usb_port}", "link")
            for line in (board.load.creset, board.load.cdone) if board.load else ():
                yield Claim(f"the GPIO line {line}", "load")
    for device in config.devices.values():
        yield from (Claim(what, "devices") for what in device.settings.claims())


def could_lead_to(link: LinkConfig, bridge: "Bridge") -> bool:
    if link.path:
        return os.path.realpath(link.path) in map(os.path.realpath, bridge.ttys)
    if not (url := link.url):
        return link.usb_serial in (None, bridge.serial, bridge.usb_port)
    if len(url.locator) > 1:
        with suppress(ValueError):
            place = [int(part, 16) for part in url.locator[:2]]
            return url.allows(bridge.product_id) and place == [bridge.bus, bridge.address]
    return url.allows(bridge.product_id) and url.locator in ((), (bridge.serial,))


def _plugged_into(link: LinkConfig) -> str | None:
    """Only udev knows that a serial number, a USB port and a tty are one board's."""
    if link.spidev or link.host_uart or (link.url and not link.url.first_interface):
        return None
    from ..links.usb import list_bridges  # slow to import, and most rigs never need it

    with suppress(LinkError):
        found = [bridge for bridge in list_bridges() if could_lead_to(link, bridge)]
        # A board's UART is its chip's last tty. The other one may be wired to a second board.
        if len(found) == 1 and (not link.path or os.path.realpath(link.path) == found[0].ttys[-1]):
            return found[0].usb_port
    return None

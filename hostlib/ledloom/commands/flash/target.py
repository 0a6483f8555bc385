"""Which USB chip programs a rig's board. A wrong guess would overwrite another board."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...backends import backend_of
from ...errors import LinkError
from ...links import usb
from ...links.usb import Bridge
from ...rigfile import RigConfig
from ...rigfile.link import FT2232H_NAMES, LinkConfig

# The names that pyftdi's URLs may give to the boards' chips.
_URL_PRODUCTS = {
    usb.FT2232H: re.compile(f"|{FT2232H_NAMES}"),
    usb.FT232H: re.compile(r"|(ft)?232h|0x6014|24596"),
}
_CHIP_NAMES = {usb.FT2232H: "FT2232H", usb.FT232H: "FT232H"}


def choose_programmer(config: RigConfig, serial: str | None) -> Bridge:
    """`serial` is a serial number or USB port that overrides the rig's link."""
    link, board = config.link, config.board
    chip = usb.FT232H if board.programmer == "FT232H" else usb.FT2232H
    present = [bridge for bridge in usb.list_bridges() if bridge.product_id == chip]
    has_port = backend_of(config).has_port
    if serial:
        wanted = f"has the serial number or USB port {serial!r}"
        matches = [b for b in present if serial in (b.serial, b.usb_port)]
    elif link.needs_wires or (has_port and not on_own_chip(config)):
        # The link says nothing of the board, and a board that is enrolled is some link's own.
        wanted = f"could be the board behind link = {link.text!r}"
        matches = [b for b in present if not _could_lead_to(link, b)]
        if len(matches) == 1 and matches[0].enrolled_as:
            matches = []
    else:
        wanted = f"matches link = {link.text!r}" if has_port else "is plugged in"
        matches = [b for b in present if not has_port or _could_lead_to(link, b)]
        if not _names_one_device(link) and usb.any_enrolled():
            wanted = "was enrolled by `ledloom install`"
            matches = [b for b in matches if b.enrolled_as]
    if len(matches) == 1:
        return matches[0]

    kind = f"{board.name} ({_CHIP_NAMES[chip]})"
    if matches:
        problem = f"more than one {kind} {wanted}; choose with {_choices(matches)}"
    elif present:
        problem = f"no {kind} {wanted}; plug it in, or choose with {_choices(present)}"
    else:
        problem = f"no {kind} is plugged in; check its USB cable, and the rig's `board`"
    raise LinkError(f"nothing was flashed: {problem}")


def on_own_chip(config: RigConfig) -> bool:
    """Whether the gateware listens on the pins that go to the board's own USB chip."""
    assert config.gateware
    return config.gateware.link_pins in (config.board.uart.pins, config.board.spi.pins)


def _names_one_device(link: LinkConfig) -> bool:
    return bool(link.path or link.usb_serial or (link.ftdi and _url_parts(link)[1]))


def _could_lead_to(link: LinkConfig, bridge: Bridge) -> bool:
    if link.path:
        return Path(link.path).resolve() in (Path(tty).resolve() for tty in bridge.ttys)
    if link.usb:
        return link.usb_serial in (None, bridge.serial, bridge.usb_port)
    product, locator = _url_parts(link)
    if not _URL_PRODUCTS[bridge.product_id].fullmatch(product):
        return False
    if len(locator) > 1:
        return [_hex(part) for part in locator[:2]] == [bridge.bus, bridge.address]
    return locator in ([], [bridge.serial])


def _url_parts(link: LinkConfig) -> tuple[str, list[str]]:
    """The product, and the serial number or the bus and address, if the URL has them."""
    _, product, *locator = [*link.text.split("/")[2].split(":"), "", ""]
    locator = [part for part in locator if part]
    # pyftdi takes a small number for a place in libusb's list, whose order udev cannot tell.
    is_index = len(locator) == 1 and locator[0].isdecimal() and int(locator[0]) < 256
    return product.lower(), [] if is_index else locator


def _hex(text: str) -> int | None:
    try:
        return int(text, 16)
    except ValueError:
        return None


def _choices(bridges: Sequence[Bridge]) -> str:
    # A port is unique, which a serial number need not be.
    return " or ".join(f"--serial {b.usb_port} ({b.description})" for b in bridges)

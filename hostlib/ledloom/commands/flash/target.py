"""Which USB chip programs a rig's board. A wrong guess would overwrite another board."""

from collections.abc import Sequence

from ...backends import is_simulated
from ...errors import LinkError
from ...links import usb
from ...links.usb import Bridge
from ...rigfile import RigConfig
from ...rigfile.claims import could_lead_to
from ...rigfile.link import LinkConfig

_CHIP_NAMES = {usb.FT2232H: "FT2232H", usb.FT232H: "FT232H"}


def choose_programmer(config: RigConfig, serial: str | None) -> Bridge:
    """`serial` is a serial number or USB port that overrides the rig's link."""
    link, board = config.link, config.board
    chip = usb.FT232H if board.programmer == "FT232H" else usb.FT2232H
    present = [bridge for bridge in usb.list_bridges() if bridge.product_id == chip]
    has_port = not is_simulated(config)
    if serial:
        wanted = f"has the serial number or USB port {serial!r}"
        matches = [b for b in present if serial in (b.serial, b.usb_port)]
    elif link.needs_wires or (has_port and not on_own_chip(config)):
        # The link says nothing of the board, and a board that is enrolled is some link's own.
        wanted = f"could be the board behind link = {link.text!r}"
        matches = [b for b in present if not could_lead_to(link, b)]
        if len(matches) == 1 and matches[0].enrolled_as:
            matches = []
    else:
        wanted = f"matches link = {link.text!r}" if has_port else "is plugged in"
        matches = [b for b in present if not has_port or could_lead_to(link, b)]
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


def is_named(config: RigConfig, bridge: Bridge, serial: str | None) -> bool:
    """Whether the user has said that this is a board, and not just left it the only candidate."""
    in_link = _names_one_device(config.link) and could_lead_to(config.link, bridge)
    return bool(serial or bridge.enrolled_as or in_link)


def on_own_chip(config: RigConfig) -> bool:
    """Whether the gateware listens on the pins that go to the board's own USB chip."""
    assert config.gateware
    return config.gateware.link_pins in (config.board.uart.pins, config.board.spi.pins)


def _names_one_device(link: LinkConfig) -> bool:
    return bool(link.path or link.usb_serial or (link.url and link.url.locator))


def _choices(bridges: Sequence[Bridge]) -> str:
    # A port is unique, which a serial number need not be.
    return " or ".join(f"--serial {b.usb_port} ({b.description})" for b in bridges)

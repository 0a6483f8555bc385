"""Asking a board which gateware it runs, before it is flashed and after."""

import dataclasses
import logging
import time
from contextlib import closing

from ledloom_gateware.protocol import FASTEST_BAUD
from ledloom_gateware.spec import Spec

from ...backends import is_simulated, real_port
from ...errors import LinkError
from ...fpga import Fpga, WrongGateware
from ...links.access import PortBusy, PortForbidden
from ...links.port import Port
from ...links.usb import Bridge
from ...rigfile import RigConfig
from ...rigfile.link import FASTEST_HOST_UART_BAUD, USUAL_BAUD, LinkConfig
from ..shared.gateware import gateware_of
from .target import on_own_chip

_log = logging.getLogger(__name__)
# The loader takes an FT232H's serial port away, and udev needs a moment to set it up again.
PORT_RETURNS_WITHIN_S = 3.0


class NotReadBack(Exception):
    """The board could not be asked, which says nothing against the write."""


def present_gateware(config: RigConfig, programmer: Bridge, *, is_ours: bool) -> Spec | None:
    """None if nothing answers. Unless it `is_ours`, the chip is asked in one way only."""
    for link in _earlier_links(config, programmer):
        try:
            (port := real_port(link)).open()
        except (PortBusy, PortForbidden):
            raise
        except LinkError as error:
            _log.debug("%s", error)
        else:
            port.close()
            with closing((fpga := Fpga(config, port)).session):
                if found := fpga.identify():
                    return found
        if not is_ours:
            break
    return None


def _earlier_links(config: RigConfig, programmer: Bridge) -> list[LinkConfig]:
    """The edit that needs new gateware may have been to the link, so the usual ones are tried.

    The board's own SPI is not among them, since another design may be driving those wires.
    """
    link, board = config.link, config.board
    bauds = [board.usual_baud or USUAL_BAUD, FASTEST_BAUD, FASTEST_HOST_UART_BAUD]
    links = [_own_link(programmer, link)] if on_own_chip(config) else []
    links += [_own_link(programmer, LinkConfig(hz=baud)) for baud in bauds]
    if not on_own_chip(config) and not is_simulated(config):
        links.append(link)
    return list(dict.fromkeys(links))


def _own_link(programmer: Bridge, like: LinkConfig) -> LinkConfig:
    url = f"ftdi://ftdi:0x{programmer.product_id}:{programmer.bus:x}:{programmer.address:x}/1"
    return dataclasses.replace(like, text=url if like.spi else f"usb:{programmer.usb_port}")


def confirm_identity(config: RigConfig, programmer: Bridge) -> str:
    """The name of the port on which the board said that it runs this rig's gateware."""
    port = _await_port(config, programmer)
    fpga = Fpga(config, port)
    written = f"the {config.board.name}'s flash was written and verified"
    other = f"{written}, but the board on {port.name} runs other gateware"
    cure = (
        "replug the board, and check its jumpers"
        if on_own_chip(config)
        else f"check that the link leads to the board on USB port {programmer.usb_port}"
    )
    try:
        fpga.connect()
    except WrongGateware as error:
        _log.debug("%s", error)
        raise LinkError(f"{other}; {cure}") from None
    except LinkError as error:
        _log.debug("%s", error)
        if not on_own_chip(config):
            raise NotReadBack(f"nothing answers on {port.name}; is it wired yet?") from None
        speed = "spi.clock" if config.link.spi else "baud"
        raise LinkError(
            f"{written}, but the gateware does not answer on {port.name}; check the rig's "
            f"`board` and the notes of `ledloom plan`, or flash it with a lower `{speed}`"
        ) from None
    fpga.session.close()
    # `connect` accepts any gateware that can drive the rig, as the previous one may.
    if fpga.flashed != gateware_of(config).as_reported():
        raise LinkError(f"{other}; {cure}")
    return port.name


def _await_port(config: RigConfig, programmer: Bridge) -> Port:
    """A port that has been seen to open."""
    link = config.link
    if on_own_chip(config):
        # The rig's link may be virtual, or may name another board than --serial did.
        link = _own_link(programmer, link)
    elif is_simulated(config):
        raise NotReadBack("the rig's link is virtual")
    port = real_port(link)
    deadline = time.monotonic() + PORT_RETURNS_WITHIN_S
    while True:
        try:
            port.open()
        except LinkError as error:
            if time.monotonic() < deadline:
                time.sleep(0.1)
            elif link.usb and port.name == link.text and on_own_chip(config):
                raise NotReadBack("the board has no serial port; replug it") from None
            else:
                raise NotReadBack(str(error)) from None
        else:
            port.close()
            return port

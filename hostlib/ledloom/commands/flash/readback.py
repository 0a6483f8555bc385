"""Asking a board that has just been flashed which gateware it runs."""

import dataclasses
import logging
import time

from ...backends import backend_of
from ...backends.real import real_port
from ...errors import LinkError
from ...fpga import Fpga, WrongGateware
from ...links.port import Port
from ...links.usb import Bridge
from ...rigfile import RigConfig
from ..shared.gateware import gateware_of
from .target import on_own_chip

_log = logging.getLogger(__name__)
# The loader takes an FT232H's serial port away, and udev needs a moment to set it up again.
PORT_RETURNS_WITHIN_S = 3.0


class NotReadBack(Exception):
    """The board could not be asked, which says nothing against the write."""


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
        url = f"ftdi://ftdi:0x{programmer.product_id}:{programmer.bus:x}:{programmer.address:x}/1"
        link = dataclasses.replace(link, text=url if link.spi else f"usb:{programmer.usb_port}")
    elif not backend_of(config).has_port:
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

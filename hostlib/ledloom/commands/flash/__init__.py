"""`ledloom flash`: build the bitstream if needed, and program the rig's board."""

import argparse
import logging
from pathlib import Path

from ...backends import backend_of
from ...rigfile import load
from ...toolchain.bitstream import build_bitstream
from ...toolchain.loader import find_loader, write_flash
from ..shared.gateware import gateware_of
from .readback import NotReadBack, confirm_identity
from .target import choose_programmer

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    parser.add_argument(
        "--serial",
        help="the board's USB serial number or USB port; by default the board of the rig's `link`",
    )


def run(arguments: argparse.Namespace) -> None:
    config = load(arguments.rig)
    spec = gateware_of(config)
    # A build can take minutes, so whatever would stop the write is looked for first.
    loader = find_loader()
    choose_programmer(config, arguments.serial)
    bitstream = build_bitstream(spec).path
    # Boards may have been plugged in or out since.
    programmer = choose_programmer(config, arguments.serial)
    board = f"{spec.board} on USB port {programmer.usb_port}"
    _log.info("Writing to the %s (%s) ...", board, programmer.description)
    write_flash(loader, config.board, bitstream, bus=programmer.bus, address=programmer.address)
    try:
        identity = f"Its identity was read back from {confirm_identity(config, programmer)}."
    except NotReadBack as reason:
        identity = (
            f"Its identity could not be read back: {reason}\n"
            f"`ledloom doctor {config.path}` checks it once the link is there."
        )
    print(f"The {board} now has the gateware for {config.path}, and the write was verified.")
    print(identity)
    if not backend_of(config).has_port:
        print('The rig still names the virtual board; set link = "usb" to use this one.')

"""`ledloom flash`: build the bitstream if needed, and program the rig's board."""

import argparse
import logging
from pathlib import Path

from ...backends import backend_of
from ...errors import InputError
from ...fpga import Fpga
from ...rigfile import RigConfig, load
from ...toolchain.bitstream import build_bitstream
from ...toolchain.programmer import find_loader, write_flash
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
    if config.load and config.link.spidev:
        _load(config)
        return
    if not (cable := config.board.programmer):
        raise InputError(
            f"the {config.board.name} has no `programmer` that ledloom can use. Run `ledloom "
            f"build {config.path}`, and write the .bin file to its flash memory with your own "
            "programmer; or give the rig `load` and a spidev link, so that Linux configures it"
        )
    # A build can take minutes, so whatever would stop the write is looked for first.
    loader = find_loader()
    choose_programmer(config, arguments.serial)
    bitstream = build_bitstream(spec).path
    # Boards may have been plugged in or out since.
    programmer = choose_programmer(config, arguments.serial)
    board = f"{spec.board} on USB port {programmer.usb_port}"
    _log.info("Writing to the %s (%s) ...", board, programmer.description)
    write_flash(
        loader,
        bitstream,
        board=spec.board,
        cable=cable,
        bus=programmer.bus,
        address=programmer.address,
    )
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


def _load(config: RigConfig) -> None:
    fpga = Fpga(config, backend_of(config).make_port(config))
    fpga.connect(reload=True)
    fpga.session.close()
    print(
        f"The FPGA on {config.link.text} runs the gateware for {config.path} until it loses power."
    )

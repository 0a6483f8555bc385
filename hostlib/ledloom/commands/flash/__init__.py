"""`ledloom flash`: build the bitstream if needed, and program each of the rig's boards."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

from ...backends import backend_of
from ...errors import Error, InputError, LinkError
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
    if config.rigs and arguments.serial:
        raise InputError("--serial names one board, so give that board's own rig file")
    boards = [board for board in config.boards if board.gateware]
    if not boards:
        gateware_of(config)
    # A build can take minutes, so whatever would stop a write is looked for first.
    _check_programmers(config, [each for each in boards if not _is_loaded(each)], arguments.serial)
    errors: list[Error] = []
    for board in boards:
        label = config.label(board)
        try:
            lines = _load(board) if _is_loaded(board) else _write(board, arguments.serial, label)
        except Error as error:
            errors.append(type(error)(f"{label}{error}") if label else error)
        else:
            print("\n".join(label + line for line in lines.splitlines()), flush=True)
    if errors:
        raise type(errors[0])("\n".join(map(str, errors)))


def _is_loaded(config: RigConfig) -> bool:
    return bool(config.load and config.link.spidev)


def _check_programmers(config: RigConfig, boards: Sequence[RigConfig], serial: str | None) -> None:
    owners: dict[str, RigConfig] = {}
    for board in boards:
        label = config.label(board)
        if not board.board.programmer:
            raise InputError(
                f"{label}the {board.board.name} has no `programmer` that ledloom can use. Run "
                f"`ledloom build {board.path}`, and write the .bin file to its flash memory with "
                "your own programmer; or give the rig `load` and a spidev link, so that Linux "
                "configures it"
            )
        find_loader()
        try:
            usb_port = choose_programmer(board, serial).usb_port
        except LinkError as error:
            advice = f"\n`ledloom flash {board.path}` flashes this board alone." if label else ""
            raise LinkError(f"{label}{error}{advice}") from None
        if (owner := owners.setdefault(usb_port, board)) is not board:
            raise LinkError(
                f"nothing was flashed: {owner.path} and {board.path} could both mean the board on "
                f'USB port {usb_port}; give each its own link = "usb:SERIAL", or flash each alone'
            )


def _write(config: RigConfig, serial: str | None, label: str) -> str:
    spec, cable = gateware_of(config), config.board.programmer
    assert cable
    bitstream = build_bitstream(spec).path
    # Boards may have been plugged in or out since.
    programmer = choose_programmer(config, serial)
    board = f"{spec.board} on USB port {programmer.usb_port}"
    _log.info("%sWriting to the %s (%s) ...", label, board, programmer.description)
    write_flash(
        find_loader(),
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
    text = f"The {board} now has the gateware for {config.path}, and the write was verified.\n"
    if not backend_of(config).has_port:
        identity += '\nThe rig still names the virtual board; set link = "usb" to use this one.'
    return text + identity


def _load(config: RigConfig) -> str:
    fpga = Fpga(config, backend_of(config).make_port(config))
    fpga.connect(reload=True)
    fpga.session.close()
    link = config.link.text
    return f"The FPGA on {link} runs the gateware for {config.path} until it loses power."

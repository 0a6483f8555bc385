"""`ledloom flash`: build the bitstream if needed, and program each of the rig's boards."""

import argparse
import logging
import shlex
from collections.abc import Sequence
from pathlib import Path

from ...backends import is_simulated, make_port
from ...errors import Error, InputError, LinkError
from ...fpga import Fpga, refuse_moved_pins
from ...links.usb import Bridge
from ...rigfile import RigConfig, load
from ...toolchain.bitstream import build_bitstream
from ...toolchain.programmer import find_loader, write_flash
from ..shared.gateware import gateware_of, refuse_unplayable_standby
from .readback import NotReadBack, confirm_identity, present_gateware
from .target import choose_programmer, is_named

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    parser.add_argument(
        "--serial",
        help="the board's USB serial number or USB port; by default the board of the rig's `link`",
    )
    parser.add_argument(
        "--rewired",
        action="store_true",
        help="confirm that the board is wired as `ledloom plan` says, though pins have moved",
    )


def run(arguments: argparse.Namespace) -> None:
    config = load(arguments.rig)
    refuse_unplayable_standby(config)
    if config.rigs and arguments.serial:
        raise InputError("--serial names one board, so give that board's own rig file")
    boards = [board for board in config.boards if board.gateware]
    if not boards:
        gateware_of(config)
    # A build can take minutes, so whatever would stop a write is looked for first.
    checked = _check_programmers(config, [b for b in boards if not _is_loaded(b)], arguments)
    errors: list[Error] = []
    for board in boards:
        label = config.label(board)
        try:
            if _is_loaded(board):
                lines = _load(board, rewired=arguments.rewired)
            else:
                lines = _write(board, arguments, label, checked)
        except Error as error:
            errors.append(type(error)(f"{label}{error}") if label else error)
        else:
            print("\n".join(label + line for line in lines.splitlines()), flush=True)
    if errors:
        raise type(errors[0])("\n".join(map(str, errors)))


def _is_loaded(config: RigConfig) -> bool:
    return bool(config.load and config.link.spidev)


def _check_programmers(
    config: RigConfig, boards: Sequence[RigConfig], arguments: argparse.Namespace
) -> list[Bridge]:
    owners: dict[Bridge, RigConfig] = {}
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
            programmer = choose_programmer(board, arguments.serial)
            if programmer not in owners:
                _check_board(board, programmer, arguments)
        except LinkError as error:
            advice = f"\n`ledloom flash {board.path}` flashes this board alone." if label else ""
            raise LinkError(f"{label}{error}{advice}") from None
        if (owner := owners.setdefault(programmer, board)) is not board:
            raise LinkError(
                f"nothing was flashed: {owner.path} and {board.path} could both mean the board on "
                f'USB port {programmer.usb_port}; give each its own link = "usb:SERIAL", or flash '
                "each alone"
            )
    return list(owners)


def _check_board(config: RigConfig, programmer: Bridge, arguments: argparse.Namespace) -> None:
    """Other makers' products have the same USB chips, and a board's wires stay where they are."""
    is_ours = is_named(config, programmer, arguments.serial)
    if is_ours and arguments.rewired:
        return
    try:
        present = present_gateware(config, programmer, is_ours=is_ours)
    except LinkError as error:
        raise LinkError(
            f"nothing was flashed, since the board cannot be asked which pins it uses: {error}. "
            "If it is wired as `ledloom plan` says, you can instead add "
            f"--serial {programmer.usb_port} --rewired"
        ) from None
    if not (present or is_ours):
        raise LinkError(
            f"nothing was flashed: the USB device on port {programmer.usb_port} "
            f"({programmer.description}) does not answer as ledloom, and may be another product. "
            f"If it is your {config.board.name}, add "
            f"--serial {shlex.quote(programmer.serial or programmer.usb_port)}"
        )
    if not present:
        _log.info("No earlier gateware answers, so there are no pins to compare with.")
    elif not arguments.rewired:
        refuse_moved_pins(present, config)


def _write(
    config: RigConfig, arguments: argparse.Namespace, label: str, checked: Sequence[Bridge]
) -> str:
    spec, cable = gateware_of(config), config.board.programmer
    assert cable
    bitstream = build_bitstream(spec).path
    # Boards may have been plugged in or out since.
    if (programmer := choose_programmer(config, arguments.serial)) not in checked:
        _check_board(config, programmer, arguments)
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
    if is_simulated(config):
        identity += '\nThe rig still names the virtual board; set link = "usb" to use this one.'
    return text + identity


def _load(config: RigConfig, *, rewired: bool) -> str:
    fpga = Fpga(config, make_port(config))
    fpga.connect(reload=True, rewired=rewired)
    fpga.session.close()
    link = config.link.text
    return f"The FPGA on {link} runs the gateware for {config.path} until it loses power."

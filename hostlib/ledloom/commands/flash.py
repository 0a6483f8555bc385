"""`ledloom flash`: build the bitstream if needed, and program each of the rig's boards."""

import argparse
import dataclasses
import logging
import shlex
import time
from collections.abc import Sequence
from pathlib import Path

from ledloom_gateware.protocol import FASTEST_BAUD
from ledloom_gateware.spec import Spec

from ..base.errors import Error, InputError, LinkError
from ..board.bitstream import build_bitstream
from ..board.fpga import Fpga, WrongGateware, gateware_on, refuse_moved_pins
from ..board.programmer import find_loader, write_flash
from ..link import usb
from ..link.port import Port, PortBusy, PortForbidden
from ..link.usb import Bridge
from ..rig.backends import is_simulated, make_port, real_port
from ..rigfile import RigConfig, load
from ..rigfile.gathering import could_lead_to
from ..rigfile.link import FASTEST_HOST_UART_BAUD, USUAL_BAUD, LinkConfig
from .shared.options import gateware_of, refuse_unplayable_standby

_log = logging.getLogger(__name__)

# The loader takes an FT232H's serial port away, and udev needs a moment to set it up again.
PORT_RETURNS_WITHIN_S = 3.0


class _NotReadBack(Exception):
    """The board could not be asked, which says nothing against the write."""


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
            programmer = _choose_programmer(board, arguments.serial)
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


def _choose_programmer(config: RigConfig, serial: str | None) -> Bridge:
    """`serial` is a serial number or USB port that overrides the rig's link."""
    link, board = config.link, config.board
    chip = usb.FT232H if board.programmer == "FT232H" else usb.FT2232H
    present = [bridge for bridge in usb.list_bridges() if bridge.product_id == chip]
    has_port = not is_simulated(config)
    if serial:
        wanted = f"has the serial number or USB port {serial!r}"
        matches = [b for b in present if serial in (b.serial, b.usb_port)]
    elif link.needs_wires or (has_port and not _on_own_chip(config)):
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

    kind = f"{board.name} ({board.programmer})"
    if matches:
        problem = f"more than one {kind} {wanted}; choose with {_choices(matches)}"
    elif present:
        problem = f"no {kind} {wanted}; plug it in, or choose with {_choices(present)}"
    else:
        problem = f"no {kind} is plugged in; check its USB cable, and the rig's `board`"
    raise LinkError(f"nothing was flashed: {problem}")


def _on_own_chip(config: RigConfig) -> bool:
    """Whether the gateware listens on the pins that go to the board's own USB chip."""
    assert config.gateware
    return config.gateware.link_pins in (config.board.uart.pins, config.board.spi.pins)


def _names_one_device(link: LinkConfig) -> bool:
    return bool(link.path or link.usb_serial or (link.url and link.url.locator))


def _choices(bridges: Sequence[Bridge]) -> str:
    # A port is unique, which a serial number need not be.
    return " or ".join(f"--serial {b.usb_port} ({b.description})" for b in bridges)


def _check_board(config: RigConfig, programmer: Bridge, arguments: argparse.Namespace) -> None:
    """Other makers' products have the same USB chips, and a board's wires stay where they are."""
    # The user has said that this is a board, and has not just left it the only candidate.
    in_link = _names_one_device(config.link) and could_lead_to(config.link, programmer)
    is_ours = bool(arguments.serial or programmer.enrolled_as or in_link)
    if is_ours and arguments.rewired:
        return
    try:
        present = _present_gateware(config, programmer, is_ours=is_ours)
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


def _present_gateware(config: RigConfig, programmer: Bridge, *, is_ours: bool) -> Spec | None:
    """None if nothing answers. Unless it `is_ours`, the chip is asked in one way only."""
    for link in _earlier_links(config, programmer):
        try:
            if found := gateware_on(real_port(link), config):
                return found
        except (PortBusy, PortForbidden):
            raise
        except LinkError as error:
            _log.debug("%s", error)
        if not is_ours:
            break
    return None


def _earlier_links(config: RigConfig, programmer: Bridge) -> list[LinkConfig]:
    """The edit that needs new gateware may have been to the link, so the usual ones are tried.

    The board's own SPI is not among them, since another design may be driving those wires.
    """
    link, board = config.link, config.board
    bauds = [board.usual_baud or USUAL_BAUD, FASTEST_BAUD, FASTEST_HOST_UART_BAUD]
    links = [_own_link(programmer, link)] if _on_own_chip(config) else []
    links += [_own_link(programmer, LinkConfig(hz=baud)) for baud in bauds]
    if not _on_own_chip(config) and not is_simulated(config):
        links.append(link)
    return list(dict.fromkeys(links))


def _own_link(programmer: Bridge, like: LinkConfig) -> LinkConfig:
    url = f"ftdi://ftdi:0x{programmer.product_id}:{programmer.bus:x}:{programmer.address:x}/1"
    return dataclasses.replace(like, text=url if like.spi else f"usb:{programmer.usb_port}")


def _write(
    config: RigConfig, arguments: argparse.Namespace, label: str, checked: Sequence[Bridge]
) -> str:
    spec, cable = gateware_of(config), config.board.programmer
    assert cable
    bitstream = build_bitstream(spec).path
    # Boards may have been plugged in or out since.
    if (programmer := _choose_programmer(config, arguments.serial)) not in checked:
        _check_board(config, programmer, arguments)
    board = f"{spec.board} on USB port {programmer.usb_port}"
    _log.info("%sWriting to the %s (%s) ...", label, board, programmer.description)
    write_flash(bitstream, programmer, board=spec.board, cable=cable)
    try:
        identity = f"Its identity was read back from {_confirm_identity(config, programmer)}."
    except _NotReadBack as reason:
        identity = (
            f"Its identity could not be read back: {reason}\n"
            f"`ledloom doctor {config.path}` checks it once the link is there."
        )
    text = f"The {board} now has the gateware for {config.path}, and the write was verified.\n"
    if is_simulated(config):
        identity += '\nThe rig still names the virtual board; set link = "usb" to use this one.'
    return text + identity


def _confirm_identity(config: RigConfig, programmer: Bridge) -> str:
    """The name of the port on which the board said that it runs this rig's gateware."""
    port = _await_port(config, programmer)
    fpga = Fpga(config, port)
    written = f"the {config.board.name}'s flash was written and verified"
    other = f"{written}, but the board on {port.name} runs other gateware"
    cure = (
        "replug the board, and check its jumpers"
        if _on_own_chip(config)
        else f"check that the link leads to the board on USB port {programmer.usb_port}"
    )
    try:
        fpga.connect()
    except WrongGateware as error:
        _log.debug("%s", error)
        raise LinkError(f"{other}; {cure}") from None
    except LinkError as error:
        _log.debug("%s", error)
        if not _on_own_chip(config):
            raise _NotReadBack(f"nothing answers on {port.name}; is it wired yet?") from None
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
    if _on_own_chip(config):
        # The rig's link may be virtual, or may name another board than --serial did.
        link = _own_link(programmer, link)
    elif is_simulated(config):
        raise _NotReadBack("the rig's link is virtual")
    port = real_port(link)
    deadline = time.monotonic() + PORT_RETURNS_WITHIN_S
    while True:
        try:
            port.open()
        except LinkError as error:
            if time.monotonic() < deadline:
                time.sleep(0.1)
            elif link.usb and port.name == link.text and _on_own_chip(config):
                raise _NotReadBack("the board has no serial port; replug it") from None
            else:
                raise _NotReadBack(str(error)) from None
        else:
            port.close()
            return port


def _load(config: RigConfig, *, rewired: bool) -> str:
    fpga = Fpga(config, make_port(config))
    fpga.connect(reload=True, rewired=rewired)
    fpga.session.close()
    link = config.link.text
    return f"The FPGA on {link} runs the gateware for {config.path} until it loses power."

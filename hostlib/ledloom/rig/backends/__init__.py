"""Where a rig's frames go. Only this package knows a simulated board from a real one."""

import functools
import os
from contextlib import ExitStack, closing
from pathlib import Path

from ...base.errors import InputError
from ...link.port import Port
from ...rigfile import RigConfig
from ...rigfile.link import LinkConfig
from .base import Backend
from .board import Board
from .boards import Boards
from .crew import Buffered, SpooledPort
from .service import find_backend_in_service
from .simulated import PacedBoard, SimulatedBoard, simulated_alone

__all__ = ["Backend", "Board", "Boards", "find_backend_in_service", "simulated_alone"]


def is_simulated(board: RigConfig) -> bool:
    return bool(board.link.virtual and board.hardware)


def keeps_light(config: RigConfig) -> bool:
    """Whether the rig has LEDs that someone can see, which stay lit when a program ends."""
    return bool(config.buses) or not all(map(is_simulated, config.boards))


def make_port(board: RigConfig) -> Port:
    """The port that one board's `link` names."""
    if not is_simulated(board):
        return real_port(board.link)
    from ...board.virtual import VirtualBoard, virtual_port

    return virtual_port(VirtualBoard(board))


def real_port(link: LinkConfig) -> Port:
    """Each library is imported only for its own kind of link."""
    if link.ftdi:
        from ...link.ftdi import FtdiPort

        return FtdiPort(link.text, hz=link.hz)
    if link.spidev:
        from ...link.spi import SpidevPort

        return SpidevPort(link.text, hz=link.hz)
    from ...link.serial import SerialPort

    if link.usb:
        from ...link.usb import find_port

        return SerialPort(link.text, functools.partial(find_port, link.usb_serial), baud=link.hz)
    return SerialPort(link.text, lambda: link.text, baud=link.hz)


def open_backend(
    config: RigConfig,
    *,
    trace: str | os.PathLike[str] | None = None,
    record: bool = False,
    port: Port | None = None,
    real_time: bool = False,
) -> Boards:
    """The rig's own boards, or the one behind `port`. Each chip on a Linux bus counts as one more.

    A virtual board writes its pins to the VCD file `trace`, and with `record` keeps them in memory.
    With `real_time` and no trace to fill, it is left out, so that frames go at a real board's pace.
    """
    if port and config.rigs:
        raise ValueError("one port cannot stand in for the links of several boards")
    if trace and (port or not all(map(is_simulated, config.boards))):
        raise InputError(
            'only the virtual board can be traced; set link = "virtual", or capture '
            "the real pins and use `ledloom check`"
        )
    traces = _trace_files(config, Path(trace)) if trace else {}

    def make_board(board: RigConfig) -> Board:
        names = board.on_board().devices
        if port or not is_simulated(board):
            own = port or real_port(board.link)
            if len(config.boards) > 1 and isinstance(own, Buffered):
                own = SpooledPort(own)
            return Board(board, names, own, is_stand_in=bool(port))
        if real_time and not trace:
            return PacedBoard(board, names)
        return SimulatedBoard(board, names, trace=traces.get(board.path), record=record)

    with ExitStack() as on_failure:
        linked = (make_board(board) for board in config.boards if board.hardware)
        boards = [on_failure.enter_context(closing(board)) for board in linked]
        on_failure.pop_all()
    boards += [Board(board, [name], None) for board in config.boards for name in board.buses]
    return Boards(config, boards).opened()


def _trace_files(config: RigConfig, trace: Path) -> dict[Path, Path]:
    """Each of several boards has its own, named after its rig file or else numbered."""
    if not config.rigs:
        return {config.path: trace}
    paths = [board.path for board in config.boards]
    are_distinct = len({path.stem for path in paths}) == len(paths)
    return {
        path: trace.parent / f"{trace.stem}-{path.stem if are_distinct else number}{trace.suffix}"
        for number, path in enumerate(paths, 1)
    }

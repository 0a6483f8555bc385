import argparse
import contextlib
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from ..rigfile import load_board
from ..virtual import VirtualBoard
from ..virtual.terminal import Terminal
from .shared.view import add_view_option, live_view

if TYPE_CHECKING:
    from ..view.live import LiveView

# The least board time between two looks at the pins.
_LOOK_EVERY_S = 0.002
_TERMINALS = Path("/dev/pts")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    parser.add_argument("--trace", type=Path, metavar="VCD", help="record every pin")
    parser.add_argument("--path", type=Path, metavar="LINK", help="make a symlink to the terminal")
    add_view_option(parser)


def run(arguments: argparse.Namespace) -> None:
    config = load_board(arguments.rig)
    if config.link.spi:
        raise InputError(f"a terminal cannot stand in for SPI; give {config.path} a UART link")
    link = arguments.path
    # A board that was killed leaves a link to a terminal that has gone.
    if link and (link.exists() or (link.is_symlink() and link.readlink().parent != _TERMINALS)):
        raise InputError(f"{link} exists, and may be another board's; remove it, or name another")
    stops: list[int] = []
    with contextlib.ExitStack() as resources:
        view = resources.enter_context(live_view(arguments.view))
        board = VirtualBoard(config, trace=arguments.trace, record=bool(view))
        resources.callback(board.close)
        terminal = resources.enter_context(contextlib.closing(Terminal(board)))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda number, frame: stops.append(number))
        if link:
            link.unlink(missing_ok=True)
            link.symlink_to(terminal.path)
            resources.callback(link.unlink, missing_ok=True)
        observe, hold_s = _watching(board, view) if view else (None, 0)
        print(f"ready: {terminal.path}", flush=True)
        if view:
            print(f"view at {view.url}", flush=True)
        terminal.serve(lambda: bool(stops), observe=observe, hold_s=hold_s)


def _watching(board: VirtualBoard, view: "LiveView") -> tuple[Callable[[], None], float]:
    """What shows the pins, and for how long a picture must last to be seen whole."""
    from ..view.pins import PinReader

    view.add(board.config, "pins")
    reader, seen_s = PinReader(board.config), 0.0

    def observe() -> None:
        nonlocal seen_s
        if board.now - seen_s >= max(reader.exposure_s, _LOOK_EVERY_S):
            seen_s = board.now
            view.show_pins(board.config, reader.look(board.take()))

    return observe, 2 * reader.exposure_s

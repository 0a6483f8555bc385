"""`ledloom virtual`: the virtual board behind a pseudo-terminal, for the real serial code."""

import argparse
import contextlib
import os
import select
import signal
import time
import tty
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..board.virtual import VirtualBoard
from ..link.packets import OVERHEAD_BYTES
from ..rigfile import load_board
from .shared.options import add_view_option, live_view

if TYPE_CHECKING:
    from ..rig.view.live import LiveView

_SLICE_S = 0.0005
# The host waits by the wall clock, so the board plays on for a while after each command.
_LINGER_S = 0.025
_LONE_POLL_BYTES = OVERHEAD_BYTES + 2
_BUFFER_BYTES = 4096

# The least board time between two looks at the pins.
_LOOK_EVERY_S = 0.002
_TERMINALS = Path("/dev/pts")


class Terminal:
    def __init__(self, board: VirtualBoard) -> None:
        self._board = board
        # Holding the host's end open too lets hosts come and go.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)

    def serve(
        self,
        stopped: Callable[[], bool],
        *,
        observe: Callable[[], None] | None = None,
        hold_s: float = 0,
    ) -> None:
        """Board time never runs ahead of the wall clock, and stands still while nothing happens.

        `observe` is called whenever it has moved. It moves for `hold_s` longer after a command.
        """
        board = self._board
        watchdog_s = 1.1 * (board.config.watchdog_s or 0)
        busy_until = board.now + _LINGER_S
        while not stopped():
            started = time.monotonic()
            idle = board.now >= busy_until and not board.unsent_bytes
            if (
                board.unsent_bytes < _BUFFER_BYTES
                and select.select([self._ours], [], [], 0.1 if idle else 0)[0]
            ):
                data = os.read(self._ours, _BUFFER_BYTES)
                board.write(data)
                linger_s = _LINGER_S + hold_s if len(data) > _LONE_POLL_BYTES else 2 * _SLICE_S
                busy_until = max(busy_until, board.now + max(linger_s, watchdog_s))
            elif idle:
                continue
            board.run(_SLICE_S)
            with contextlib.suppress(BlockingIOError):
                os.write(self._ours, board.read())
            if observe:
                observe()
            time.sleep(max(started + _SLICE_S - time.monotonic(), 0))
        board.run(max(busy_until - board.now, 0))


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
    from ..rig.view.pins import PinReader

    view.add(board.config, "pins")
    reader, seen_s = PinReader(board.config), 0.0

    def observe() -> None:
        nonlocal seen_s
        if board.now - seen_s >= max(reader.exposure_s, _LOOK_EVERY_S):
            seen_s = board.now
            view.show_pins(board.config, reader.look(board.take()))

    return observe, 2 * reader.exposure_s

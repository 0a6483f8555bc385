"""The option `--view`."""

import argparse
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from ...view import VIEW_PORT

if TYPE_CHECKING:
    from ...view.live import LiveView


def add_view_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--view",
        metavar="PORT",
        type=_port,
        nargs="?",
        const=VIEW_PORT,
        help=f"show the light in a browser (default port {VIEW_PORT}; 0 for any free one)",
    )


@contextmanager
def live_view(port: int | None) -> Iterator["LiveView | None"]:
    if port is None:
        yield None
        return
    # Only a command with a view pays for loading it.
    from ...view.live import LiveView

    with closing(LiveView(port)) as view:
        yield view


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 0xFFFF:
        raise argparse.ArgumentTypeError(
            f"takes a port from 0 to 65535, not {text}; files go before it"
        )
    return int(text)

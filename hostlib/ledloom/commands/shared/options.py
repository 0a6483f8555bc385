"""The options that several commands take, and what several ask of a rig file."""

import argparse
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from ledloom_gateware.spec import Spec

from ...base.errors import Error, InputError
from ...base.units import SECOND
from ...rig.view import VIEW_PORT
from ...rigfile import RigConfig

if TYPE_CHECKING:
    from ...rig.view.live import LiveView

_JSON_VERSION = 1

Run = Callable[[argparse.Namespace], int]


def add_exposure_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--exposure",
        type=_seconds,
        metavar="TIME",
        help="also give the banding that a camera sees at this exposure, such as 1/1000 or 2ms",
    )


def _seconds(text: str) -> float:
    if fraction := re.fullmatch(r"\s*1\s*/\s*([1-9]\d*(?:\.\d+)?)\s*s?\s*", text):
        text = repr(1 / float(fraction[1]))
    if not (seconds := SECOND.parse(text)) or not 1e-6 <= seconds <= 1:
        raise argparse.ArgumentTypeError("give a time from 1 µs to 1 s, such as 1/1000 or 2ms")
    return seconds


def add_gate_arguments(parser: argparse.ArgumentParser, gaps: str) -> None:
    parser.add_argument("--strict", action="store_true", help=f"also exit with 1 if {gaps}")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")


def print_json(fields: Mapping[str, object]) -> None:
    print(json.dumps({"version": _JSON_VERSION, **fields}, indent=1))


def errors_as_json(run: Run) -> Run:
    """With `--json`, the output is JSON even if the command cannot do its work."""

    def reporting(arguments: argparse.Namespace) -> int:
        try:
            return run(arguments)
        except (Error, OSError) as error:
            if arguments.json:
                print_json({"result": "error", "error": str(error)})
            raise

    return reporting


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
    from ...rig.view.live import LiveView

    with closing(LiveView(port)) as view:
        yield view


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 0xFFFF:
        raise argparse.ArgumentTypeError(
            f"takes a port from 0 to 65535, not {text}; files go before it"
        )
    return int(text)


def gateware_of(config: RigConfig) -> Spec:
    if not config.gateware:
        raise InputError(f"every device in {config.path} is on a Linux bus, so it needs no FPGA")
    return config.gateware


def refuse_unplayable_standby(config: RigConfig) -> None:
    for board in config.boards:
        if board.standby_fault:
            raise InputError(board.standby_fault)

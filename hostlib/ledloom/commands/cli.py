"""The `ledloom` command. It lists the subcommands, each of which is a module beside this one."""

import argparse
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from ..base.errors import Error, InputError, missing_package
from ..base.verbosity import DETAILED_FORMAT, TRAFFIC

COMMANDS = {
    "demo": "play an animation on the virtual board, with no file and no hardware",
    "init": "write a commented rig file",
    "plan": "refresh, duty, frame rate, current and wiring, without a board",
    "build": "build the bitstream",
    "flash": "build if needed, and program the board",
    "play": "show a picture, a video, an .fseq sequence, a text or raw frames",
    "set": "set channels",
    "dim": "set the dimmer, which scales all the light",
    "serve": "offer LED-class devices, network inputs and the live view",
    "list": "list boards and LEDs",
    "install": "install or remove the udev rules and the systemd unit",
    "uleds": "build the uleds module for a kernel that lacks it",
    "virtual": "serve the virtual board behind a pseudo-terminal",
    "doctor": "find out why nothing lights",
    "check": "check a capture of the pins against the datasheets",
    "verify": "test this rig's gateware under cocotb",
    "export": "write the core as Verilog, for use inside another design",
}
_LEVELS = (logging.INFO, logging.DEBUG, TRAFFIC)
_VERBOSE_HELP = "log each step; -vv logs every packet, reply and I2C transfer too"


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        # What is imported lives to the end, so searching it for garbage would be wasted.
        gc.freeze()
    try:
        return _run([*(sys.argv[1:] if argv is None else argv)])
    except ModuleNotFoundError as error:
        print(f"ledloom: {missing_package(error.name or str(error))}", file=sys.stderr)
        return 1


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="ledloom", description="Drive Lumissil/ISSI LED chips from Linux."
    )
    parser.add_argument("--version", action="version", version=f"ledloom {version('ledloom')}")
    parser.add_argument("-v", action="count", default=0, help=_VERBOSE_HELP)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    chosen = next((word for word in words if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported, which keeps start-up short and memory small.
        if name == chosen:
            module = importlib.import_module(f"{__package__}.{name}")
            module.add_arguments(command)
            command.add_argument("-v", action="count", default=0, dest="vv", help=_VERBOSE_HELP)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)

    level = _LEVELS[min(arguments.v + arguments.vv, len(_LEVELS) - 1)]
    console = logging.StreamHandler()
    console.setLevel(level)
    logging.basicConfig(
        format=DETAILED_FORMAT if level < logging.INFO else "%(message)s", handlers=[console]
    )
    logging.getLogger("ledloom").setLevel(level)
    try:
        status: int = arguments.run(arguments) or 0
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has gone, so the flush at exit must not try again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Error, OSError) as error:
        print(f"ledloom: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("ledloom: there is not enough memory; close other programs", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return status

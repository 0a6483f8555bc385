import argparse
from pathlib import Path

from ..rigfile import load
from ..toolchain.bitstream import build_bitstream, program
from .build import gateware_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    parser.add_argument(
        "--serial", help="the board's USB serial number; by default the one in the rig's `link`"
    )


def run(arguments: argparse.Namespace) -> None:
    config = load(arguments.rig)
    spec = gateware_of(config)
    serial = arguments.serial or config.link.usb_serial
    program(spec, build_bitstream(spec).path, serial=serial)
    print(f"The {spec.board} now has the gateware for {config.path}.")
    if config.link.virtual:
        print('The rig still names the virtual board; set link = "usb" to use this one.')

"""`ledloom build`: build the bitstream."""

import argparse
import shutil
from pathlib import Path

from ..errors import InputError
from ..rigfile import load
from ..toolchain.bitstream import SEEDS, build_bitstream
from .shared.gateware import gateware_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    parser.add_argument(
        "--out", type=Path, default=Path("build"), metavar="DIR", help="default: build"
    )
    parser.add_argument("--seed", type=int, help="try only this placement seed")


def run(arguments: argparse.Namespace) -> None:
    config = load(arguments.rig)
    spec = gateware_of(config)
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {arguments.out}: {error.strerror}") from None
    bitstream = build_bitstream(spec, SEEDS if arguments.seed is None else (arguments.seed,))
    path = shutil.copyfile(bitstream.path, arguments.out / f"{config.path.stem}.bin")
    print(
        f"{path}: {bitstream.cells} of {config.board.cells} cells; good for "
        f"{bitstream.fastest_mhz:.1f} MHz, and runs at {bitstream.clock_mhz:g} MHz"
    )

"""`ledloom build`: build the bitstream."""

import argparse
import os
from pathlib import Path

from ..base.outputs import write_recorded
from ..board.bitstream import SEEDS, build_bitstream, labelled
from ..rigfile import load_board
from .shared.options import gateware_of, refuse_unplayable_standby

_RECORD = ".ledloom-build"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    parser.add_argument(
        "--out", type=Path, default=Path("build"), metavar="DIR", help="default: build"
    )
    parser.add_argument("--seed", type=int, help="try only this placement seed")


def run(arguments: argparse.Namespace) -> None:
    config = load_board(arguments.rig)
    refuse_unplayable_standby(config)
    spec = gateware_of(config)
    bitstream = build_bitstream(spec, SEEDS if arguments.seed is None else (arguments.seed,))
    path, data = arguments.out / f"{config.path.stem}.bin", bitstream.path.read_bytes()
    files = {path.name: labelled(data, spec) if config.load else data}
    rig = os.path.relpath(config.path.resolve(), arguments.out.resolve())
    write_recorded(arguments.out / _RECORD, files, owner=repr(rig))
    print(
        f"{path}: {bitstream.cells} of {config.board.fpga.cells} cells; good for "
        f"{bitstream.fastest_mhz:.1f} MHz, and runs at {bitstream.clock_mhz:g} MHz"
    )

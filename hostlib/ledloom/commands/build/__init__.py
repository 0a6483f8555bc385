"""`ledloom build`: build the bitstream."""

import argparse
from pathlib import Path

from ...errors import InputError
from ...rigfile import load_board
from ...toolchain.bitstream import SEEDS, build_bitstream
from ...toolchain.stored import labelled
from ..shared.gateware import gateware_of
from .overlay import overlay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path)
    parser.add_argument(
        "--out", type=Path, default=Path("build"), metavar="DIR", help="default: build"
    )
    parser.add_argument("--seed", type=int, help="try only this placement seed")


def run(arguments: argparse.Namespace) -> None:
    config = load_board(arguments.rig)
    spec = gateware_of(config)
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {arguments.out}: {error.strerror}") from None
    bitstream = build_bitstream(spec, SEEDS if arguments.seed is None else (arguments.seed,))
    path, data = arguments.out / f"{config.path.stem}.bin", bitstream.path.read_bytes()
    path.write_bytes(labelled(data, spec) if config.load else data)
    print(
        f"{path}: {bitstream.cells} of {config.board.fpga.cells} cells; good for "
        f"{bitstream.fastest_mhz:.1f} MHz, and runs at {bitstream.clock_mhz:g} MHz"
    )
    if config.load:
        (source := path.with_suffix(".dts")).write_text(overlay(config, config.load, path.name))
        print(f"{source}: a device-tree overlay, for Linux's own ice40-spi driver to load it")

"""`ledloom export`: write the core as Verilog, for use inside another design."""

import argparse
import os
from pathlib import Path
from string import Template

from ...outputs import write_recorded
from ...rigfile import load_board
from ..shared.gateware import gateware_of
from .core import bench_verilog, constraints, core_verilog, ports_of

_RECORD = ".ledloom-export"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")


def run(arguments: argparse.Namespace) -> None:
    config = load_board(arguments.rig)
    spec, ports, folder = gateware_of(config), ports_of(config), arguments.out
    fields = {
        "rig": repr(os.path.relpath(config.path.resolve(), folder.resolve())),
        "mhz": f"{spec.clock.hz / 1e6:.6g}",
        "fpga": config.board.fpga.name,
        "ports": "\n".join(
            f"| `{p.name}` | {p.direction} | {p.pin} | {p.meaning} |" for p in ports
        ),
        "wires": repr({port.wire: port.name for port in ports if port.wire}),
    }
    files = {
        "ledloom_core.v": core_verilog(spec, ports),
        "ledloom_core.pcf": constraints(ports),
        "example_bench.v": bench_verilog(ports),
    }
    for name in ("README.md", "test_example.py"):
        template = Path(__file__).with_name(f"{name}.in").read_text("utf-8")
        files[name] = Template(template).substitute(fields)
    write_recorded(folder / _RECORD, {name: text.encode() for name, text in files.items()})
    print(f"Wrote {', '.join(files)} in {folder}. README.md describes the ports.")

"""`ledloom export`: write the core as Verilog, for use inside another design."""

import argparse
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from string import Template

from ...errors import InputError
from ...rigfile import load_board
from ..shared.gateware import gateware_of
from .core import bench_verilog, constraints, core_verilog, ports_of

_RECORD = ".ledloom-export"  # the digest of each file that was written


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
    try:
        _write(folder, {name: text.encode() for name, text in files.items()})
    except OSError as error:
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None
    print(f"Wrote {', '.join(files)} in {folder}. README.md describes the ports.")


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    record = folder / _RECORD
    ours = record.read_text("ascii", "replace").split() if record.exists() else []
    for name, data in files.items():
        path = folder / name
        if path.is_symlink() or (
            path.exists() and _digest(path.read_bytes()) not in (*ours, _digest(data))
        ):
            raise InputError(
                f"{path} is not as `ledloom export` wrote it, so nothing is replaced; "
                "move it, or choose another folder"
            )
    folder.mkdir(parents=True, exist_ok=True)
    # The old digests stay, in case this is interrupted.
    record.write_text("\n".join(dict.fromkeys([*ours, *map(_digest, files.values())])) + "\n")
    for name, data in files.items():
        (folder / name).write_bytes(data)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()

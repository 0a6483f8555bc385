"""`ledloom export`: write the core as Verilog, for use inside another design."""

import argparse
import os
from pathlib import Path
from string import Template

from ...outputs import write_recorded
from ...rigfile import load_board, stream_specs
from ..shared.gateware import gateware_of
from .core import (
    bench_verilog,
    constraints,
    core_verilog,
    ports_of,
    stream_ports_of,
    stream_verilog,
    verilog_name,
)

_RECORD = ".ledloom-export"
_USES = {
    "link": """\
The usual `ledloom` command and library drive it through its link. Export it again after a change
that would need `ledloom flash`.""",
    "stream": """\
It needs no host. A chain takes a level at each rising edge of `clk` at which its `_valid` and
`_ready` are both high. The LEDs show the last whole frame, and are dark until the first: a
`watchdog` or a `standby` picture is not built in. The schedule is, so export again after any
change to a chain.""",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", type=Path, metavar="RIG")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument(
        "--port",
        choices=list(_USES),
        default="link",
        help="what feeds the core: a host's link (the default), or your own logic's stream",
    )


def run(arguments: argparse.Namespace) -> None:
    config, folder = load_board(arguments.rig), arguments.out
    if arguments.port == "stream":
        specs, ports = stream_specs(config), stream_ports_of(config)
        verilog = stream_verilog(specs)
    else:
        spec, ports = gateware_of(config), ports_of(config)
        verilog = core_verilog(spec, ports)
    fields = {
        "rig": repr(os.path.relpath(config.path.resolve(), folder.resolve())),
        "mhz": f"{config.board.clock.hz / 1e6:.6g}",
        "fpga": config.board.fpga.name,
        "use": _USES[arguments.port],
        "ports": "\n".join(
            f"| `{p.name}` | {p.direction} | {p.pin} | {p.meaning} |" for p in ports
        ),
        "wires": repr({port.wire: port.name for port in ports if port.wire}),
        "streams": repr({name: verilog_name(name) for name in config.devices}),
    }
    files = {
        "ledloom_core.v": verilog,
        "ledloom_core.pcf": constraints(ports),
        "example_bench.v": bench_verilog(ports),
    }
    for name, source in (("README.md", "README.md"), ("test_example.py", f"{arguments.port}.py")):
        files[name] = Template(_template(source)).substitute(fields, run=_template("run.py"))
    write_recorded(folder / _RECORD, {name: text.encode() for name, text in files.items()})
    print(f"Wrote {', '.join(files)} in {folder}. README.md describes the ports.")


def _template(name: str) -> str:
    return Path(__file__).with_name(f"{name}.in").read_text("utf-8")

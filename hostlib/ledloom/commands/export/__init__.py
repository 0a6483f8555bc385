"""`ledloom export`: write the core as Verilog, for use inside another design."""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path
from string import Template
from typing import NamedTuple

from ledloom_gateware.spec import SPI_SIGNALS, UART_SIGNALS, Drive, Spec

from ...base.errors import InputError
from ...base.outputs import write_recorded
from ...board.verilog import Design, cached_verilog
from ...pins.trace import wire_prefix
from ...rigfile import RigConfig, load_board, stream_specs
from ...rigfile.wires import wires
from ..shared.options import gateware_of

_HEAD = "// Written by `ledloom export`. README.md describes the ports.\n`timescale 1ns / 1ps\n"
# What Verilator would stop at in the code that Yosys writes.
_LINTS = (
    "WIDTH",
    "CASEINCOMPLETE",
    "CASEOVERLAP",
    "UNOPTFLAT",
    "UNSIGNED",
    "CMPCONST",
    "LITENDIAN",
)
_FROM_HOST = {"uart_rx": "1", "spi_sck": "0", "spi_copi": "0", "spi_cs_n": "1"}  # when idle
_LINK_MEANINGS = {
    "uart_rx": "From the host's TXD",
    "uart_tx": "To the host's RXD",
    "spi_cipo": "To the host. It floats while `spi_cs_n` is high",
}
_KINDS = {
    Drive.OPEN_DRAIN: ("inout", "Open drain. It needs a pull-up"),
    Drive.INPUT: ("input", "From the last chip"),
    Drive.ACTIVE_LOW: ("output", "To the chips. Active low"),
    Drive.OUTPUT: ("output", "To the chips"),
}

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


class _Port(NamedTuple):
    name: str
    direction: str
    pin: str
    meaning: str
    bit: int | None = None  # of the core's `pins_out`
    wire: str = ""  # its name for the monitor
    width: int = 1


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
        specs, ports = stream_specs(config), _stream_ports_of(config)
        chains = {_verilog_name(name): spec for name, spec in specs.items()}
        verilog = _file("", chains, "ledloom_core")
    else:
        spec, ports = gateware_of(config), _ports_of(config)
        verilog = _core_verilog(spec, ports)
    fields = {
        "rig": repr(os.path.relpath(config.path.resolve(), folder.resolve())),
        "mhz": f"{config.board.clock.hz / 1e6:.6g}",
        "fpga": config.board.fpga.name,
        "use": _USES[arguments.port],
        "ports": "\n".join(
            f"| `{p.name}` | {p.direction} | {p.pin} | {p.meaning} |" for p in ports
        ),
        "wires": repr({port.wire: port.name for port in ports if port.wire}),
        "streams": repr({name: _verilog_name(name) for name in config.devices}),
    }
    files = {
        "ledloom_core.v": verilog,
        "ledloom_core.pcf": "".join(f"set_io {p.name} {p.pin}\n" for p in ports if p.pin),
        "example_bench.v": _bench_verilog(ports),
    }
    for name, source in (("README.md", "README.md"), ("test_example.py", f"{arguments.port}.py")):
        files[name] = Template(_template(source)).substitute(fields, run=_template("run.py"))
    write_recorded(folder / _RECORD, {name: text.encode() for name, text in files.items()})
    print(f"Wrote {', '.join(files)} in {folder}. README.md describes the ports.")


def _template(name: str) -> str:
    return Path(__file__).with_name(f"{name}.in").read_text("utf-8")


def _verilog_name(name: str) -> str:
    return re.sub(r"\W|^(?=\d)", "_", wire_prefix(name), flags=re.ASCII)


def _ports_of(config: RigConfig) -> list[_Port]:
    assert config.gateware
    ports = []
    for pad in config.gateware.pads():
        if pad.drive is Drive.LINK:
            direction = "input" if pad.name in _FROM_HOST else "output"
            meaning = _LINK_MEANINGS.get(pad.name, "From the host, in SPI mode 0")
            ports.append(_Port(pad.name, direction, pad.pin, meaning))
    for bit, wire in enumerate(wires(config)):
        name = _verilog_name(wire.name)
        if any(port.name == name for port in ports):
            raise InputError(f"two ports would be named {name}; rename {wire.device!r}")
        direction, meaning = _KINDS[wire.pad.drive]
        watched = wire.name if direction != "input" else ""
        ports.append(_Port(name, direction, wire.pad.pin, meaning, bit, watched))
    return ports


def _stream_ports_of(config: RigConfig) -> list[_Port]:
    """Nothing reads SERIAL-OUT without a host."""
    ports = []
    for device, settings in config.settings.items():
        name, bits = _verilog_name(device), settings.max_level.bit_length()
        levels = f"A level of {bits} bits. A frame has {settings.channels}, from channel 0 up"
        ports += [
            _Port(f"{name}_level", "input", "", levels, width=bits),
            _Port(f"{name}_valid", "input", "", "The source offers that level"),
            _Port(f"{name}_ready", "output", "", "The core can take it"),
        ]
    return ports + [port for port in _ports_of(config) if port.wire]


def _core_verilog(spec: Spec, ports: Sequence[_Port]) -> str:
    names = {port.name for port in ports}
    link = {name: name if name in names else f"1'b{idle}" for name, idle in _FROM_HOST.items()}
    link |= {"uart_tx": "uart_tx" if spec.baud else "", "spi_cipo": "cipo"}
    joined = ", ".join(f".{name}({link[name]})" for name in (*UART_SIGNALS, *SPI_SIGNALS))
    pins = [port for port in ports if port.bit is not None]
    declared = ["input clk", "input rst", *(f"{port.direction} {port.name}" for port in ports)]
    lines = [
        "module ledloom_core (",
        ",\n".join(f"    {each}" for each in declared),
        ");",
        "    wire cipo;",
        "    wire [63:0] driven;",
        f"    wire [63:0] sensed = {{{', '.join(map(_sensed, reversed(pins)))}}};",
        "    ledloom_logic core (.clk(clk), .rst(rst), .pins_out(driven), .pins_in(sensed),",
        f"        {joined});",
        *(f"    assign {p.name} = {_driven(p)};" for p in pins if p.direction != "input"),
        *(["    assign spi_cipo = spi_cs_n ? 1'bz : cipo;"] if not spec.baud else []),
        "endmodule\n",
    ]
    return _file("\n".join(lines), spec, "ledloom_logic")


def _file(wrapper: str, design: Design, name: str) -> str:
    # The user's design may have a `top` of its own.
    logic = cached_verilog(design, portable=True)
    logic = re.sub(r"(?m)^(module |  )(\\?)top\b", rf"\1\2{name}", logic)
    logic = re.sub(r"(?m)^\(\* top = .*\n", "", logic)
    off = "".join(f"/* verilator lint_off {lint} */\n" for lint in _LINTS)
    return _HEAD + off + wrapper + logic + off.replace("_off", "_on")


def _sensed(port: _Port) -> str:
    return "1'b0" if port.direction == "output" else port.name


def _driven(port: _Port) -> str:
    return f"driven[{port.bit}]" + " ? 1'bz : 1'b0" * (port.direction == "inout")


def _bench_verilog(ports: Sequence[_Port]) -> str:
    """The example's top level, with the pull-ups and the chips' end of SDA."""
    lines = ["module example_bench;", "    reg clk = 0, rst = 0, i2c_sda_o = 1;"]
    for port in ports:
        if port.direction == "input":
            bits = f"[{port.width - 1}:0] " * (port.width > 1)
            idle = _FROM_HOST.get(port.name, int(bool(port.pin)))
            lines.append(f"    reg {bits}{port.name} = {idle};")
        else:
            lines.append(f"    wire {port.name};")
        if port.direction == "inout":
            lines.append(f"    pullup ({port.name});")
        if port.name == "i2c_sda":
            lines.append("    assign i2c_sda = i2c_sda_o ? 1'bz : 1'b0;")
    joined = ", ".join(f".{name}({name})" for name in ("clk", "rst", *(p.name for p in ports)))
    return _HEAD + "\n".join([*lines, f"    ledloom_core core ({joined});", "endmodule\n"])

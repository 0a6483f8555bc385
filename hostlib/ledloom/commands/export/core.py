"""The core's named ports, and the Verilog that gives them to it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ledloom_gateware.spec import SPI_SIGNALS, UART_SIGNALS, Drive, Spec
from ledloom_gateware.stream_spec import StreamSpec

from ...errors import InputError
from ...models import wire_prefix
from ...rigfile import RigConfig
from ...rigfile.wires import wires
from ...toolchain.verilog import Design, cached_verilog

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
_LINK_MEANINGS = {"uart_rx": "From the host's TXD", "uart_tx": "To the host's RXD"}
_LINK_MEANINGS |= {"spi_cipo": "To the host. It floats while `spi_cs_n` is high"}
_KINDS = {
    Drive.OPEN_DRAIN: ("inout", "Open drain. It needs a pull-up"),
    Drive.INPUT: ("input", "From the last chip"),
    Drive.ACTIVE_LOW: ("output", "To the chips. Active low"),
    Drive.OUTPUT: ("output", "To the chips"),
}


class Port(NamedTuple):
    name: str
    direction: str
    pin: str
    meaning: str
    bit: int | None = None  # of the core's `pins_out`
    wire: str = ""  # its name for the monitor
    width: int = 1

    @property
    def declared(self) -> str:
        return f"[{self.width - 1}:0] " * (self.width > 1) + self.name


def verilog_name(name: str) -> str:
    return re.sub(r"\W|^(?=\d)", "_", wire_prefix(name), flags=re.ASCII)


def ports_of(config: RigConfig) -> list[Port]:
    assert config.gateware
    ports = []
    for pad in config.gateware.pads():
        if pad.drive is Drive.LINK:
            direction = "input" if pad.name in _FROM_HOST else "output"
            meaning = _LINK_MEANINGS.get(pad.name, "From the host, in SPI mode 0")
            ports.append(Port(pad.name, direction, pad.pin, meaning))
    for bit, wire in enumerate(wires(config)):
        name = verilog_name(wire.name)
        if any(port.name == name for port in ports):
            raise InputError(f"two ports would be named {name}; rename {wire.device!r}")
        direction, meaning = _KINDS[wire.pad.drive]
        watched = wire.name if direction != "input" else ""
        ports.append(Port(name, direction, wire.pad.pin, meaning, bit, watched))
    return ports


def stream_ports_of(config: RigConfig) -> list[Port]:
    """Nothing reads SERIAL-OUT without a host."""
    ports = []
    for device, settings in config.settings.items():
        name, bits = verilog_name(device), settings.max_level.bit_length()
        levels = f"A level of {bits} bits. A frame has {settings.channels}, from channel 0 up"
        ports += [
            Port(f"{name}_level", "input", "", levels, width=bits),
            Port(f"{name}_valid", "input", "", "The source offers that level"),
            Port(f"{name}_ready", "output", "", "The core can take it"),
        ]
    return ports + [port for port in ports_of(config) if port.wire]


def stream_verilog(specs: Mapping[str, StreamSpec]) -> str:
    return _file("", {verilog_name(name): spec for name, spec in specs.items()}, "ledloom_core")


def core_verilog(spec: Spec, ports: Sequence[Port]) -> str:
    names = {port.name for port in ports}
    link = {name: name if name in names else f"1'b{idle}" for name, idle in _FROM_HOST.items()}
    link |= {"uart_tx": "uart_tx" if spec.baud else "", "spi_cipo": "cipo"}
    joined = "".join(f".{name}({link[name]}), " for name in (*UART_SIGNALS, *SPI_SIGNALS))
    pins = [port for port in ports if port.bit is not None]
    lines = [
        "module ledloom_core (",
        ",\n".join(
            ["    input clk", "    input rst", *(f"    {p.direction} {p.name}" for p in ports)]
        ),
        ");",
        "    wire cipo;",
        "    wire [63:0] driven;",
        f"    wire [63:0] sensed = {{{', '.join(map(_sensed, reversed(pins)))}}};",
        "    ledloom_logic core (.clk(clk), .rst(rst), .pins_out(driven), .pins_in(sensed),",
        f"        {joined.removesuffix(', ')});",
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


def _sensed(port: Port) -> str:
    return "1'b0" if port.direction == "output" else port.name


def _driven(port: Port) -> str:
    return f"driven[{port.bit}]" + " ? 1'bz : 1'b0" * (port.direction == "inout")


def constraints(ports: Sequence[Port]) -> str:
    return "".join(f"set_io {port.name} {port.pin}\n" for port in ports if port.pin)


def bench_verilog(ports: Sequence[Port]) -> str:
    """The example's top level, with the pull-ups and the chips' end of SDA."""
    lines = ["module example_bench;", "    reg clk = 0, rst = 0, i2c_sda_o = 1;"]
    for port in ports:
        if port.direction == "input":
            lines.append(
                f"    reg {port.declared} = {_FROM_HOST.get(port.name, int(bool(port.pin)))};"
            )
        else:
            lines.append(f"    wire {port.name};")
        if port.direction == "inout":
            lines.append(f"    pullup ({port.name});")
        if port.name == "i2c_sda":
            lines.append("    assign i2c_sda = i2c_sda_o ? 1'bz : 1'b0;")
    joined = ", ".join(f".{name}({name})" for name in ("clk", "rst", *(p.name for p in ports)))
    return _HEAD + "\n".join([*lines, f"    ledloom_core core ({joined});", "endmodule\n"])

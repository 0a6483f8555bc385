"""The sources of `bench.v`, with a rig's gateware in it."""

from collections.abc import Sequence
from pathlib import Path

from ledloom_gateware.spec import SPI_SIGNALS, UART_SIGNALS, Drive, Pad, Spec

from ..toolchain.verilog import cached_verilog


def rtl(spec: Spec, *, portable: bool = False) -> dict[str, str]:
    ports = "".join(f".{name}({name}), " for name in ("clk", *UART_SIGNALS, *SPI_SIGNALS))
    ports += ".rst(1'b0), " * portable
    lines = ["wire [63:0] driven;", f"top fpga ({ports}.pins_out(driven), .pins_in(pins));"]
    shared = (Drive.OPEN_DRAIN, Drive.INPUT)
    levels = [
        f"driven[{bit}]" + (f" & {pull_of(pad)}" if pad.drive in shared else "")
        for bit, pad in enumerate(spec.led_pads())
    ]
    return bench_around(spec, lines, levels) | {"top.v": cached_verilog(spec, portable=portable)}


def pull_of(pad: Pad) -> str:
    """The register in `bench.v` with which the chips pull this pad low."""
    return pad.name.split("_", 1)[1].rstrip("0123456789") + "_o"


def bench_around(spec: Spec, lines: Sequence[str], levels: Sequence[str]) -> dict[str, str]:
    """`lines` make the FPGA, and `levels` are the expressions for its LED pins."""
    names = [pad.name for pad in spec.led_pads()]
    i2c_mask = sum(1 << bit for bit, name in enumerate(names) if name.startswith("i2c"))
    lines = [
        *lines,
        f"assign pins = {{{', '.join(reversed(levels))}}};",
        f"assign i2c_pins = pins & 64'h{i2c_mask:x};",
    ]
    if spec.i2c:
        lines += [f"assign {line} = pins[{names.index(f'i2c_{line}')}];" for line in ("scl", "sda")]
    if spec.chains:
        lines += [
            f"assign chain_{line} = pins[{names.index(f'chain0_{line}')}];"
            for line in ("clk", "sin0")
        ]
    files = sorted(Path(__file__).with_name("verilog").glob("*.v"))
    return {file.name: file.read_text() for file in files} | {"fpga.vh": "\n".join(lines) + "\n"}

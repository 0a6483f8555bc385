"""The sources of `bench.v` with an FPGA in it: Amaranth's Verilog, the netlist or a bitstream."""

import re
import shutil
import subprocess

from ledloom.toolchain.bitstream import synthesize
from ledloom.toolchain.cache import cached, gateware_sources
from ledloom.toolchain.programs import run, synthesis_tool
from ledloom.toolchain.verilog import write_verilog
from ledloom_gateware.ice40 import ice40_named
from ledloom_gateware.spec import SPI_SIGNALS, UART_SIGNALS, Drive
from support import program

from .simulators import ice40_cells, verilog

_FROM_HOST = ("uart_rx", "spi_sck", "spi_copi", "spi_cs_n")


def rtl(spec):
    def build(folder):
        write_verilog(spec, folder)

    folder = cached("verilog", [spec.to_json(), gateware_sources()], build)
    ports = "".join(f".{name}({name}), " for name in ("clk", *UART_SIGNALS, *SPI_SIGNALS))
    lines = ["wire [63:0] driven;", f"top fpga ({ports}.pins_out(driven), .pins_in(pins));"]
    shared = (Drive.OPEN_DRAIN, Drive.INPUT)
    levels = [
        f"driven[{bit}]" + (f" & {_pull(pad)}" if pad.drive in shared else "")
        for bit, pad in enumerate(spec.led_pads())
    ]
    return _bench(spec, lines, levels) | {"top.v": (folder / "top.v").read_text()}


def netlist(spec):
    # Configuration clears every flip-flop, but Yosys's model leaves those of the pads unset.
    cleared = [
        f"initial fpga.{pad.name}_pad.{register} = 0;"
        for pad in spec.pads()
        for register in ("dout_q_0", "outena_q", "din_q_0")
    ]
    return _on_pads(spec, _as_verilog(synthesize(spec)), cleared)


def unpacked(spec, bitstream):
    """What IceStorm reads out of the bytes of a `.bin`. Only the pins' numbers come from `spec`."""
    fpga = ice40_named(spec.fpga)
    pins = {"oscillator": spec.oscillator_pin} | {pad.name: pad.pin for pad in spec.pads()}
    constraints = "".join(f"set_io {name} {pin}\n" for name, pin in pins.items())
    unpack, decompile = (program(name, "fpga-icestorm") for name in ("iceunpack", "icebox_vlog"))
    options = ["-s", "-n", "top", "-d", fpga.package, "-p", "top.pcf", "top.asc"]

    def build(folder):
        (folder / "top.bin").write_bytes(bitstream)
        (folder / "top.pcf").write_text(constraints)
        run("Unpacking", [unpack, "top.bin", "top.asc"], folder)
        with (folder / "top.v").open("w") as file:
            subprocess.run([decompile, *options], cwd=folder, stdout=file, check=True)

    folder = cached("verilog", [bitstream.hex(), constraints, *options], build)
    text = (folder / "top.v").read_text()
    # icebox_vlog leaves the pads' registers unset. Configuration clears them, but it also writes
    # a pad's inverter before the register, where the chip has it after: those start at 1.
    for register, inverted in re.findall(r"(?m)^always @.* (n\d+) <= (!?)\w+;$", text):
        text = text.replace(f"reg {register};", f"reg {register} = {len(inverted)};")
    # It also declares each port a second time.
    text = re.sub(r"(?m)^wire (.*);$", lambda line: _declare(line[1].split(", "), pins), text)
    return _on_pads(spec, re.sub(r"\) PLL_\w+ \(", ") pll (", text), [])


def _declare(wires, ports):
    return "".join(f"wire {name};" for name in wires if name not in ports)


def _on_pads(spec, cells, initial_values):
    lines = [*initial_values]
    for pad in spec.pads():
        wire = f"pad_{pad.name}"
        lines.append(f"wire {wire};")
        if pad.name in _FROM_HOST:
            lines.append(f"assign {wire} = {pad.name};")
        elif pad.drive is Drive.LINK:
            lines.append(f"assign {pad.name} = {wire};")
        elif pad.drive is Drive.OPEN_DRAIN:
            lines += [f"pullup ({wire});", f"assign {wire} = {_pull(pad)} ? 1'bz : 1'b0;"]
    for bit, pin in enumerate(spec.held_low):
        lines += [f"pullup (pad_unused_{pin});", f"assign held_low[{bit}] = !pad_unused_{pin};"]
    ports = ", ".join(f".{pad.name}(pad_{pad.name})" for pad in spec.pads())
    lines.append(f"top fpga (.oscillator(1'b0), {ports});")
    return (
        _bench(spec, lines, [f"pad_{pad.name}" for pad in spec.led_pads()])
        | verilog("pll.v")
        | {
            "cells_sim.v": ice40_cells(),
            "top.v": re.sub(r"SB_PLL40_\w+ #", "pll_stand_in #", cells),
        }
    )


def _as_verilog(synthesized):
    """The very file that nextpnr reads, with one-bit nets: buses slow a simulator down."""
    script = "read_json top.json; splitnets; opt_clean -purge; write_verilog -noattr top.v"

    def build(folder):
        shutil.copy(synthesized / "top.json", folder)
        run("Writing the netlist", [*synthesis_tool("yosys"), "-q", "-p", script], folder)

    return (cached("verilog", [synthesized.name, script], build) / "top.v").read_text()


def _pull(pad):
    """The register in `bench.v` with which the chips pull this pad low."""
    return pad.name.split("_", 1)[1] + "_o"


def _bench(spec, lines, levels):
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
    return verilog("bench.v", "recorder.v") | {"fpga.vh": "\n".join(lines) + "\n"}

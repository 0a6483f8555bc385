"""A rig's gateware in `bench.v` as a test sees it, with the pins' history from `recorder.v`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.task import resume
from cocotb.triggers import Timer
from vcd import VCDWriter

from ledloom import rigfile
from ledloom.board.verilog import cached_verilog
from ledloom.link.port import Port
from ledloom.pins.i2c_chip import RegisterChip
from ledloom.pins.trace import Trace
from ledloom.rig.rig import Rig
from ledloom.rigfile import RigConfig
from ledloom.rigfile.wires import wires
from ledloom_gateware.spec import SPI_SIGNALS, UART_SIGNALS, Drive, Pad, Spec

from .observer import Observer, answer, chips_of
from .ports import SpiHost, UartHost

# How `ledloom verify` tells the simulation what to test.
RIG_VARIABLE, DEVICE_VARIABLE = "LEDLOOM_VERIFY_RIG", "LEDLOOM_VERIFY_DEVICE"
SHORT_WATCHDOG_S = 0.005
PINS_LOG = Path("pins.log")

T = TypeVar("T")


async def _take_trace(dut: Any, names: Sequence[str]) -> Trace:
    """What the pins have done since power-on. It fails if one was ever undefined or floating."""
    end_ps = round(get_sim_time("ps"))
    for level in (1, 0):
        await Timer(1, "ps")
        dut.flush.value = level
    # Of the changes within one instant only the last is real, and power-on has many.
    log = re.sub(r"\A(0{16} .*\n)+(?=0{16} )", "", PINS_LOG.read_text())
    try:
        times_ps, words = np.frombuffer(bytes.fromhex(log), ">u8").reshape(-1, 2).T
    except ValueError:
        time_ps, pins = re.findall(r"(?im)^(\w+) (\w*[xz]\w*)$", log)[0]
        raise AssertionError(f"the pins {names} are {pins}h at {int(time_ps, 16)} ps") from None
    assert times_ps[0] == 0, "the log does not start at power-on"
    kept = (np.diff(times_ps.astype(np.int64), append=-1) != 0) & (times_ps <= end_ps)
    return Trace.from_words(names, times_ps[kept] / 1000, words[kept], end_ps / 1000)


def write_vcd(log: Path, names: Sequence[str], path: Path) -> None:
    """From the log that a simulation has left, even one that was cut short."""
    with path.open("w") as file, VCDWriter(file, "1 ps", version="ledloom verify") as writer:
        wires = [writer.register_var("top", name, "wire", 1) for name in names]
        for time_ps, digits in re.findall(r"(?m)^(\w{16}) (\w{16})$", log.read_text()):
            bits = "".join("xxxx" if d in "xXzZ" else f"{int(d, 16):04b}" for d in digits)
            for wire, bit in zip(wires, reversed(bits), strict=False):
                writer.change(wire, int(time_ps, 16), bit)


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


def with_watchdog(config: RigConfig, seconds: float) -> RigConfig:
    """A rig file's own time-out is too long to simulate."""
    assert config.hardware
    spec = config.hardware.spec
    spec = replace(spec, watchdog_cycles=round(seconds * spec.clock.hz))
    return replace(config, watchdog_s=seconds, hardware=replace(config.hardware, spec=spec))


def config_for(path: str | Path, test: str) -> RigConfig:
    """The rig as one of the tests in `cases.py` simulates it."""
    config = replace(rigfile.load(path).on_board(), leds=(), inputs=())
    is_shortened = config.watchdog_s and test == "watchdog"
    return with_watchdog(config, SHORT_WATCHDOG_S) if is_shortened else config


def start_clock(signal: Any, hz: float) -> Clock:
    # Rounded to the fast side, which is the harder one for a minimum width.
    clock = Clock(signal, 2 * int(0.5e12 / hz), "ps", impl="gpi")
    clock.start(start_high=False)
    return clock


class Bench(Observer):
    """For the test's own thread, where time passes only while the port or `sleep` is called.

    It is a `Monitor` whose pins are recorded in Verilog, which is several times faster.
    """

    def __init__(self, dut: Any, config: RigConfig) -> None:
        super().__init__(rigfile.probes(config), power_on=True, i2c_hz=config.i2c_hz, window=0)
        self.dut, self.config, self.probes = dut, config, self._probes
        self._names = [wire.name for wire in wires(config)]
        self._fed_ns = 0.0

    def make(self, model: Callable[..., T], *arguments: object, **options: object) -> T:
        """Make a bus model, which has to be done in the simulator's thread."""

        async def in_simulator() -> T:
            return model(*arguments, **options)

        return resume(in_simulator)()

    def port(self) -> Port:
        """On the link and at the speed that the rig gives."""
        dut, link = self.dut, self.config.link
        if link.spi:
            lines = {name: getattr(dut, f"spi_{name}") for name in ("sck", "copi", "cipo", "cs_n")}
            return self.make(SpiHost, **lines, hz=link.hz)
        return self.make(UartHost, rx=dut.uart_rx, tx=dut.uart_tx, baud=link.hz)

    def open(self, port: Port | None = None) -> Rig:
        """The real host library."""
        return Rig(self.config, port=port or self.port())

    def trace(self) -> Trace:
        """The pins since power-on."""
        return resume(_take_trace)(self.dut, self._names)

    def attach_chips(self) -> dict[str, RegisterChip]:
        """Put a register model on the bus for each I2C part, and give them by name."""
        chips, dut = chips_of(self.probes.values()), self.dut

        def is_high(wire: str) -> bool:
            return wire not in self._names or dut.i2c_pins.value[self._names.index(wire)] != 0

        def pull_sda(low: bool) -> None:
            dut.sda_o.value = int(not low)

        if chips:
            self.make(cocotb.start_soon, answer(chips, [dut.i2c_pins], is_high, pull_sda))
        return chips

    def _catch_up(self) -> float:
        trace = self.trace()
        self._models.feed(trace.between(self._fed_ns, trace.end_ns))
        self._fed_ns = trace.end_ns
        return trace.end_ns / 1e9

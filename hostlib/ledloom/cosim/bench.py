"""A rig's gateware in `bench.v`, as a test sees it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import cocotb
from cocotb.clock import Clock
from cocotb.task import resume

from .. import rigfile
from ..links.port import Port
from ..models import Finding, RegisterChip, Trace, Verdict
from ..rig import Rig
from ..rigfile import RigConfig
from ..rigfile.wires import wires
from .observer import Observer
from .ports import SpiHost, UartHost
from .recorder import take_trace
from .target import answer, chips_of

T = TypeVar("T")


def with_watchdog(config: RigConfig, seconds: float) -> RigConfig:
    """A rig file's own time-out is too long to simulate."""
    assert config.hardware
    spec = config.hardware.spec
    spec = replace(spec, watchdog_cycles=round(seconds * spec.clock.hz))
    return replace(config, watchdog_s=seconds, hardware=replace(config.hardware, spec=spec))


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
        return resume(take_trace)(self.dut, self._names)

    def unseen_rules(self, device: str) -> set[str]:
        """The keys of the rules that no edge has put to the test. The bus is the device "i2c"."""
        findings: list[Finding] = [each for each in self.findings() if each.device == device]
        assert findings
        return {finding.rule.key for finding in findings if finding.verdict is Verdict.UNSEEN}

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

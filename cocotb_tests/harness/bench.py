"""A rig in a simulator, as a test sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.task import bridge, resume
from cocotb.triggers import Timer

from ledloom import rigfile
from ledloom.models import I2cWires, Monitor, Verdict, format_findings, register_model
from ledloom.rig import Rig
from ledloom.rigfile.wires import wires

from . import designs
from .placement import built_bitstream
from .ports import GaplessSpiPort, UartPort
from .recorder import take_trace
from .simulators import icarus, verilator

# Long enough for a design that did not wait for the lock to get out of reset.
_PLL_LOCKS_AFTER_US = 15
_UNLOCKED_SPEED = 3


@dataclass(frozen=True)
class Design:
    """A rig file's text, and how to simulate its gateware."""

    rig: str
    netlist: bool = False
    bitstream: bool = False
    four_state: bool = False
    # A rig file's shortest watchdog, 50 ms, would take too long to simulate.
    watchdog_s: float | None = None

    @property
    def kind(self):
        return "bitstream" if self.bitstream else "netlist" if self.netlist else "rtl"

    @cached_property
    def config(self):
        config = rigfile.loads(self.rig)
        if not self.watchdog_s:
            return config
        cycles = round(self.watchdog_s * config.gateware.clock.hz)
        spec = replace(config.gateware, watchdog_cycles=cycles)
        hardware = replace(config.hardware, spec=spec)
        return replace(config, watchdog_s=self.watchdog_s, hardware=hardware)

    def sources(self):
        spec = self.config.gateware
        if self.bitstream:
            return designs.unpacked(spec, built_bitstream(self.rig))
        if self.netlist:
            # A netlist is slow to simulate, and the flush at power-on grows with `max_chips`.
            devices, names = self.config.devices, self.config.hardware.chains
            chips = max(devices[name].settings.chips for name in names)
            spec = replace(spec, chains=tuple(replace(c, max_chips=chips) for c in spec.chains))
        return designs.netlist(spec) if self.netlist else designs.rtl(spec)

    def simulator(self):
        return (icarus if self.four_state else verilator)("bench", self.sources())

    async def run(self, dut, test):
        """Power on, run `test`, and then hold every edge so far to every rule."""
        bench = Bench(dut, self.config)
        if self.netlist or self.bitstream:
            cocotb.start_soon(_lock_pll(dut, self.config.gateware.clock.oscillator_hz))
        else:
            _start_clock(dut, self.config.gateware.clock.hz)
        await bridge(test)(bench)
        monitor = await bridge(bench.monitor)()
        assert not monitor.violations(), format_findings(monitor.violations())


class Bench:
    """For the test's own thread, where time passes only while the port or `sleep` is called."""

    def __init__(self, dut, config):
        self.dut, self.config = dut, config
        self.probes = {probe.name: probe for probe in rigfile.probes(config)}
        self._names = [wire.name for wire in wires(config)]

    @resume
    async def make(self, model, *arguments, **options):
        """Make a bus model, which has to be done in the simulator's thread."""
        return model(*arguments, **options)

    def open(self, port=None):
        """The real host library, by default on the link and at the speed that the rig gives."""
        link = self.config.link
        port = port or self.make(GaplessSpiPort if link.spi else UartPort, self.dut, link.hz)
        return Rig(self.config, port=port)

    def trace(self):
        """The pins since power-on."""
        return resume(take_trace)(self.dut, self._names)

    def monitor(self):
        monitor = Monitor(self.probes.values(), i2c_hz=self.config.i2c_hz)
        monitor.feed(self.trace())
        return monitor

    def unseen_rules(self, device):
        """The keys of the rules that no edge has put to the test. The bus is the device "i2c"."""
        findings = [finding for finding in self.monitor().findings() if finding.device == device]
        assert findings
        return {finding.rule.key for finding in findings if finding.verdict is Verdict.UNSEEN}

    @resume
    async def attach_chips(self):
        """Put a register model on the bus for each I2C part, and give them by name."""
        chips = {
            name: register_model(probe.part, probe.address)
            for name, probe in self.probes.items()
            if probe.address
        }
        cocotb.start_soon(self._answer(chips))
        return chips

    async def _answer(self, chips):
        dut, bus = self.dut, I2cWires(chips)
        await Timer(1, "ps")
        while True:
            pins = int(dut.i2c_pins.value)
            level = {name: bool(pins >> bit & 1) for bit, name in enumerate(self._names)}
            for name, chip in chips.items():
                chip.sdb = level.get(f"{name}_sdb", True)
            drive = bus.step(get_sim_time("ns"), level["i2c_scl"], level["i2c_sda"])
            dut.sda_o.value = not drive.sda_low
            await dut.i2c_pins.value_change


def _start_clock(dut, hz):
    # Rounded to the fast side, which is the harder one for a minimum width.
    clock = Clock(dut.clk, 2 * int(0.5e12 / hz), "ps", impl="gpi")
    clock.start(start_high=False)
    return clock


async def _lock_pll(dut, oscillator_hz):
    """No clock, then one that is far too fast, and then what the netlist's dividers give."""
    await Timer(1, "us")
    pll = dut.fpga.pll
    hz = oscillator_hz * int(pll.multiplier.value) / int(pll.divisor.value)
    unlocked = _start_clock(dut, hz * _UNLOCKED_SPEED)
    await Timer(_PLL_LOCKS_AFTER_US, "us")
    await dut.clk.falling_edge
    unlocked.stop()
    _start_clock(dut, hz)
    dut.pll_locked.value = 1

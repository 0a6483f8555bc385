"""A rig file's text, and how to simulate its gateware."""

from dataclasses import dataclass, replace
from functools import cached_property

import cocotb
from cocotb.task import bridge
from cocotb.triggers import Timer

from cocotbext.ledloom.bench import Bench, rtl, start_clock, with_watchdog
from cocotbext.ledloom.simulators import icarus, verilator
from ledloom import rigfile
from ledloom.pins.rules import Verdict
from support import program

from . import designs
from .placement import built_bitstream

# Long enough for a design that did not wait for the lock to get out of reset.
_PLL_LOCKS_AFTER_US = 15
_UNLOCKED_SPEED = 3


@dataclass(frozen=True)
class Design:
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
        return with_watchdog(config, self.watchdog_s) if self.watchdog_s else config

    def sources(self):
        spec = self.config.gateware
        if self.bitstream:
            return designs.unpacked(spec, built_bitstream(self.rig))
        if self.netlist:
            # A netlist is slow to simulate, and the flush at power-on grows with `max_chips`.
            devices, names = self.config.devices, self.config.hardware.chains
            chips = max(devices[name].settings.chips for name in names)
            spec = replace(spec, chains=tuple(replace(c, max_chips=chips) for c in spec.chains))
        return designs.netlist(spec) if self.netlist else rtl(spec, portable=self.four_state)

    def simulator(self):
        if self.four_state:
            program("iverilog")
        return (icarus if self.four_state else verilator)("bench", self.sources())

    async def run(self, dut, test):
        """Power on, run `test`, and then hold every edge so far to every rule."""
        bench = Bench(dut, self.config)
        if self.netlist or self.bitstream:
            cocotb.start_soon(_lock_pll(dut, self.config.gateware.clock.oscillator_hz))
        else:
            start_clock(dut.clk, self.config.gateware.clock.hz)
        await bridge(test)(bench)
        await bridge(bench.check)()


def unseen_rules(bench, device):
    """The keys of the rules that no edge has put to the test. The bus is the device "i2c"."""
    findings = [each for each in bench.findings() if each.device == device]
    assert findings
    return {finding.rule.key for finding in findings if finding.verdict is Verdict.UNSEEN}


async def _lock_pll(dut, oscillator_hz):
    """No clock, then one that is far too fast, and then what the netlist's dividers give."""
    await Timer(1, "us")
    pll = dut.fpga.pll
    hz = oscillator_hz * int(pll.multiplier.value) / int(pll.divisor.value)
    unlocked = start_clock(dut.clk, hz * _UNLOCKED_SPEED)
    await Timer(_PLL_LOCKS_AFTER_US, "us")
    await dut.clk.falling_edge
    unlocked.stop()
    start_clock(dut.clk, hz)
    dut.pll_locked.value = 1

"""The top level for simulators: the same `Core`, with plain registers for the I/O cells."""

from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .core import Core
from .reset import hold_reset
from .spec import Drive, Spec
from .timer import delayed

PIN_BITS = 64
_PORTS = {
    "clk": In(1),
    "uart_rx": In(1, init=1),
    "uart_tx": Out(1, init=1),
    "spi_sck": In(1),
    "spi_copi": In(1),
    "spi_cipo": Out(1),
    "spi_cs_n": In(1, init=1),
    "pins_out": Out(PIN_BITS),
    "pins_in": In(PIN_BITS),
}


class SimulationTop(wiring.Component):
    """A `Core` for simulators. Its ports are the same for every `Spec`, so one harness serves all.

    Parameters:
        spec: the link and the engines to build.
        reset: whether it has `rst`. Without, registers start as after configuration.

    Members:
        clk (in): the logic clock.
        rst (in): synchronous. The core stays in reset for 15 µs more, also at power-on.
        uart_*, spi_*: the two links. The one that `spec` does not use stays idle.
        pins_out (out): bit n is the level that the FPGA drives on `Spec.led_pads()[n]`. It is 1
            where the FPGA does not drive the pin.
        pins_in (in): bit n is the level on that pin, for the pins that the FPGA reads.
    """

    def __init__(self, spec: Spec, *, reset: bool = False) -> None:
        self._spec, self._has_reset = spec, reset
        super().__init__(_PORTS | ({"rst": In(1)} if reset else {}))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # A reset has Verilator work out every register's next value three times.
        m.domains.sync = sync = ClockDomain(reset_less=not self._has_reset)
        sync.clk = self.clk
        if self._has_reset:
            hold_reset(m, sync, self._spec.clock, ready=~self.rst)
        m.submodules.core = core = Core(self._spec)
        if self._spec.baud:
            m.d.sync += [core.link.rx.eq(self.uart_rx), self.uart_tx.eq(~core.link.tx_low)]
        else:
            m.d.comb += [
                core.link.sck.eq(self.spi_sck),
                core.link.copi.eq(self.spi_copi),
                core.link.cs_n.eq(self.spi_cs_n),
                self.spi_cipo.eq(core.link.cipo),
            ]
        for bit, pad in enumerate(self._spec.led_pads()):
            signal = core.pads[pad.name]
            if pad.drive is Drive.INPUT:
                m.d.comb += self.pins_out[bit].eq(1)
                m.d.sync += signal.eq(self.pins_in[bit])
                continue
            active = delayed(m, signal, 1)
            m.d.comb += self.pins_out[bit].eq(active if pad.drive is Drive.OUTPUT else ~active)
            if pad.drive is Drive.OPEN_DRAIN:
                m.d.sync += core.pad_inputs[pad.name].eq(self.pins_in[bit])
        return m

"""The top level for simulators: the same `Core`, with plain registers for the I/O cells."""

from amaranth import ClockDomain, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .core import Core
from .spec import Drive, Spec
from .timer import delayed

PIN_BITS = 64


class SimulationTop(wiring.Component):
    """A `Core` for simulators. Its ports are the same for every `Spec`, so one harness serves all.

    Parameters:
        spec: the link and the engines to build.

    Members:
        clk (in): the logic clock. There is no reset: registers start as after configuration.
        uart_*, spi_*: the two links. The one that `spec` does not use stays idle.
        pins_out (out): bit n is the level that the FPGA drives on `Spec.led_pads()[n]`. It is 1
            where the FPGA does not drive the pin.
        pins_in (in): bit n is the level on that pin, for the pins that the FPGA reads.
    """

    clk: In(1)
    uart_rx: In(1, init=1)
    uart_tx: Out(1, init=1)
    spi_sck: In(1)
    spi_copi: In(1)
    spi_cipo: Out(1)
    spi_cs_n: In(1, init=1)
    pins_out: Out(PIN_BITS)
    pins_in: In(PIN_BITS)

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # A reset input would have Verilator work out every register's next value three times.
        m.domains.sync = sync = ClockDomain(reset_less=True)
        sync.clk = self.clk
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

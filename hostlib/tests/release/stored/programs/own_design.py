"""The engines inside your own Amaranth design. Running this prints its Verilog."""

from amaranth import Module, Signal
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ledloom.rigfile import loads
from ledloom_gateware.core import Core
from ledloom_gateware.pcc import PccEngine


class Instrument(wiring.Component):
    """A host drives a one-lane chain as usual, while a button alone steps a backlight."""

    uart_rx: In(1, init=1)
    uart_tx: Out(1, init=1)
    pressed: In(1)
    backlight: Out(1)
    chain_clk: Out(1)
    chain_latch: Out(1)
    chain_enable_n: Out(1, init=1)
    chain_sin: Out(1)

    def __init__(self, spec):
        self._core = Core(spec)
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules.core = core = self._core
        (chain,) = core.chains
        m.d.sync += [
            core.link.rx.eq(self.uart_rx),
            self.uart_tx.eq(~core.link.tx_low),
            self.chain_clk.eq(chain.clk),
            self.chain_latch.eq(chain.latch),
            self.chain_enable_n.eq(~chain.enable),
            self.chain_sin.eq(chain.sin[0]),
        ]

        m.submodules.pcc = pcc = PccEngine()
        presses = Signal(4)
        with m.If(self.pressed):
            m.d.sync += presses.eq(presses + 1)
        m.d.comb += [pcc.write.eq(self.pressed), pcc.edges.eq(presses + 1)]
        m.d.sync += self.backlight.eq(pcc.en_set)
        return m


if __name__ == "__main__":
    rig = loads('devices.bar = { chip = "IS31FL3726", lanes = 1, chips = 8 }')
    print(verilog.convert(Instrument(rig.gateware)))

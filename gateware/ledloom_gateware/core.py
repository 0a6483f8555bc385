"""The link and the engines of one `Spec`, without clock or pads."""

from collections.abc import Iterator

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from . import ports
from .chain.engine import ChainEngine
from .i2c.engine import I2cEngine
from .link.dispatcher import Dispatcher, decode
from .link.receiver import Receiver
from .link.reporter import Reporter
from .link.spi import SpiTarget
from .link.uart import Uart
from .pcc import PccEngine
from .protocol import Op
from .spec import Drive, Spec
from .standby import Standby
from .timer import delayed
from .watchdog import Watchdog

_INPUTS = ("uart_rx", "spi_sck", "spi_copi", "spi_cs_n", "_in")


class Core(wiring.Component):
    """The host link and all of a rig's engines, which the usual host library can drive.

    It expects a `sync` domain at `spec.clock`, and a register in the I/O cell of every pin except
    SPI's. Each output is 1 when it is active, so the I/O cell of an active-low or open-drain pin
    must drive the pin low for a 1.

    Parameters:
        spec: the link and the engines to build.

    Attributes:
        link: has the signature `ports.UART` if `spec.baud` is set, and otherwise `ports.SPI`.
        chains: for each chain, an interface of `ports.chain_ports`.
        pcc: for each IS31BL3212, an interface of `ports.PCC`.
        i2c: an interface of `ports.i2c_ports`, or None.
        pads: the same signals by the names of their pads, as in `Spec.pads`.
        pad_inputs: for each open-drain pad, the signal that takes the level on its line.

    Members:
        Each of `pads`, and each of `pad_inputs` with `_in` after its name. These are the ports in
        Verilog. A pad's name tells of the pin, so `chain0_enable_n` is `chains[0].enable`.

    Raises:
        ValueError: on elaboration, if one of the blocks refuses a value in `spec`.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.link = (ports.UART if spec.baud else ports.SPI).create(path=("link",))
        self.chains = [
            ports.chain_ports(chain).create(path=("chains", index))
            for index, chain in enumerate(spec.chains)
        ]
        self.pcc = [ports.PCC.create(path=("pcc", index)) for index in range(len(spec.pcc_pins))]
        self.i2c = ports.i2c_ports(spec.i2c).create(path=("i2c",)) if spec.i2c else None
        pads = [pad for pad in spec.pads() if pad.drive is Drive.LINK] + spec.led_pads()
        self.pads = dict(zip((pad.name for pad in pads), self._signals_of_pads(), strict=True))
        self.pad_inputs = {"i2c_scl": self.i2c.scl, "i2c_sda": self.i2c.sda} if self.i2c else {}

        signals = self.pads | {f"{name}_in": line for name, line in self.pad_inputs.items()}
        read = {pad.name for pad in pads if pad.drive is Drive.INPUT}
        super().__init__(
            {
                name: (In if name.endswith(_INPUTS) or name in read else Out)(1, init=signal.init)
                for name, signal in signals.items()
            }
        )
        self.__dict__.update(signals)

    def _signals_of_pads(self) -> Iterator[Signal]:
        """In the order of `Spec.pads`."""
        link = self.link
        yield from (
            (link.rx, link.tx_low)
            if self._spec.baud
            else (link.sck, link.copi, link.cipo, link.cs_n)
        )
        for chain, spec in zip(self.chains, self._spec.chains, strict=True):
            yield from (chain.clk, chain.latch, chain.enable, *chain.sin, *chain.rows)
            if spec.serial_out:
                yield chain.serial_out
            yield from chain.serial_outs
        yield from (pcc.en_set for pcc in self.pcc)
        if self.i2c:
            yield from (self.i2c.pull_scl, self.i2c.pull_sda, *self.i2c.sdb)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.link = link = self._link(m)
        m.submodules.receiver = receiver = Receiver()
        m.submodules.dispatcher = dispatcher = Dispatcher()
        m.submodules.reporter = reporter = Reporter(identity=self._spec.identity())
        wiring.connect(m, link.received, receiver.line)
        wiring.connect(m, dispatcher.command, reporter.command)
        wiring.connect(m, reporter.symbols, link.to_send)
        m.d.comb += [
            reporter.number.eq(dispatcher.number),
            reporter.status.expected.eq(dispatcher.expected),
            reporter.status.opened.eq(dispatcher.opened),
            reporter.status.bad_packets.eq(receiver.bad_packets),
        ]

        blank = forget = expired = Const(0)
        if cycles := self._spec.watchdog_cycles:
            m.submodules.watchdog = watchdog = Watchdog(cycles=cycles)
            wiring.connect(m, dispatcher.command, watchdog.command)
            m.d.comb += watchdog.heard.eq(receiver.good)
            blank, forget, expired = watchdog.blank, watchdog.forget, watchdog.expired
        if rom := bytes.fromhex(self._spec.standby_rom):
            loop = self._spec.standby_loop
            m.submodules.standby = standby = Standby(rom=rom, loop=loop, clock=self._spec.clock)
            wiring.connect(m, receiver.packets, standby.received)
            wiring.connect(m, standby.packets, dispatcher.packets)
            busy = reporter.status.i2c_busy | reporter.status.pcc_busy
            if loop:
                # A chain must show each frame before the next, and before another device's rise.
                busy |= reporter.status.chains_busy.any()
                m.d.comb += standby.opened.eq(dispatcher.opened)
            # Playing closes the link, so that it happens once, and a host that returns can tell.
            m.d.sync += [
                standby.again.eq(expired & dispatcher.opened),
                standby.busy.eq(busy),
            ]
            m.d.comb += [
                standby.between.eq(dispatcher.between),
                dispatcher.own.eq(standby.playing),
                reporter.status.standby.eq(dispatcher.untouched),
            ]
            blank, forget = Const(0), standby.forget
        else:
            wiring.connect(m, receiver.packets, dispatcher.packets)

        for add in (self._add_chains, self._add_pcc, self._add_i2c):
            add(m, dispatcher, reporter, blank, forget)
        return m

    def _link(self, m: Module) -> Uart | SpiTarget:
        if self._spec.baud:
            uart = Uart(baud=self._spec.baud, clock=self._spec.clock)
            m.d.comb += [uart.rx.eq(delayed(m, self.link.rx, 1)), self.link.tx_low.eq(~uart.tx)]
            return uart
        spi = SpiTarget()
        m.d.comb += [
            spi.sck.eq(self.link.sck),
            spi.copi.eq(self.link.copi),
            spi.cs_n.eq(self.link.cs_n),
            self.link.cipo.eq(spi.cipo),
        ]
        return spi

    def _add_chains(
        self, m: Module, dispatcher: Dispatcher, reporter: Reporter, blank: Value, forget: Value
    ) -> None:
        chains = []
        for index, (spec, pins) in enumerate(zip(self._spec.chains, self.chains, strict=True)):
            m.submodules[f"chain{index}"] = chain = ChainEngine(spec, target=index)
            chains.append(chain)
            wiring.connect(m, dispatcher.command, chain.command)
            m.d.comb += [
                chain.blank.eq(blank),
                chain.stop.eq(forget),
                pins.clk.eq(chain.pins.clk),
                pins.latch.eq(chain.pins.latch),
                pins.enable.eq(chain.pins.enable),
                Cat(pins.sin).eq(chain.pins.sin),
            ]
            if spec.scan:
                m.d.comb += Cat(pins.rows).eq(chain.pins.rows)
            if spec.has_loop:
                back = pins.serial_out
                if spec.serial_outs:
                    back = Cat(pins.serial_outs).bit_select(chain.looped_lane, 1)
                m.d.sync += chain.serial_out.eq(back ^ ("data" in spec.inverted))
        m.d.comb += [
            dispatcher.stall.eq(Cat(chain.stall for chain in chains).any()),
            reporter.status.chains_busy.eq(Cat(chain.busy for chain in chains)),
            reporter.status.chains_running.eq(Cat(chain.running for chain in chains)),
            reporter.status.mismatches.eq(
                Array(chain.mismatches for chain in chains)[reporter.polled_chain]
            ),
        ]

    def _add_pcc(
        self, m: Module, dispatcher: Dispatcher, reporter: Reporter, blank: Value, forget: Value
    ) -> None:
        command = dispatcher.command
        engines = [PccEngine(clock=self._spec.clock) for _ in self._spec.pcc_pins]
        for index, pcc in enumerate(engines):
            m.submodules[f"pcc{index}"] = pcc
            m.d.comb += [
                pcc.write.eq(decode(m, command, command.end, Op.PCC, index) | forget),
                pcc.edges.eq(Mux(forget, 0, command.address)),
                pcc.blank.eq(blank),
                self.pcc[index].en_set.eq(pcc.en_set),
            ]
        m.d.comb += reporter.status.pcc_busy.eq(Cat(pcc.busy for pcc in engines).any())

    def _add_i2c(
        self, m: Module, dispatcher: Dispatcher, reporter: Reporter, blank: Value, forget: Value
    ) -> None:
        if not ((spec := self._spec.i2c) and (pins := self.i2c)):
            return
        command = dispatcher.command
        m.submodules.i2c = i2c = I2cEngine(
            hz=spec.hz, sdb_pins=len(spec.sdb), clock=self._spec.clock
        )
        wiring.connect(m, i2c.log, reporter.log)
        m.d.sync += [i2c.bus.scl.eq(pins.scl), i2c.bus.sda.eq(pins.sda)]
        m.d.comb += [
            i2c.jobs.valid.eq(decode(m, command, command.byte, Op.I2C)),
            i2c.jobs.payload.eq(command.word[8:]),
            i2c.blank.eq(blank),
            i2c.forget.eq(forget),
            pins.pull_scl.eq(i2c.bus.pull_scl),
            pins.pull_sda.eq(i2c.bus.pull_sda),
            Cat(pins.sdb).eq(i2c.sdb),
            reporter.status.i2c_busy.eq(i2c.busy),
        ]

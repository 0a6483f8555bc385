"""I2C timing: one START, bit or STOP at a time."""

import enum
from typing import NamedTuple

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..clock import cycles_at_least
from ..protocol import I2C_SPEEDS_HZ
from ..timer import Stopwatch

# SCL falls in up to 300 ns, which comes out of the low time, so that gets the larger share.
_LOW_NS = {100_000: 5_100, 400_000: 1_600, 1_000_000: 600}
# SDA changes after SCL has fallen, and well within the IS31FL3236A's 0.9 µs of tHD;DAT.
_HOLD_NS = {100_000: 300, 400_000: 300, 1_000_000: 200}
# As long as SMBus lets a target stretch the clock.
STRETCH_CYCLES = cycles_at_least(25_000_000)
# From releasing SCL to acting on its rise: the pad's two registers, a synchroniser and the FSM.
_LOOP_CYCLES = 4


class Symbol(enum.Enum):
    ZERO = 0
    ONE = 1
    START = 2  # if SDA is held low this is a plain clock pulse, which is how the bus is cleared
    STOP = 3


class Timing(NamedTuple):
    hold: int
    setup: int
    high: int

    @classmethod
    def at(cls, hz: int) -> "Timing":
        if hz not in I2C_SPEEDS_HZ:
            raise ValueError(f"the bus speed must be one of {I2C_SPEEDS_HZ}, not {hz}")
        hold, low = cycles_at_least(_HOLD_NS[hz]), cycles_at_least(_LOW_NS[hz])
        return cls(hold, low - hold, cycles_at_least(1e9 / hz) - low)


BUS = wiring.Signature(
    {"scl": In(1, init=1), "sda": In(1, init=1), "pull_scl": Out(1), "pull_sda": Out(1)}
)


class I2cWire(wiring.Component):
    """A symbol offered within five cycles of `done` follows the last with no gap.

    Members:
        bus: the open-drain lines. The inputs come through two registers.
        symbols: what to send.
        done: a strobe when a symbol is over.
        sda: the line as it was while SCL was high, before a START or after a STOP.
        timed_out: SCL never rose. Both lines have been let go.
    """

    bus: Out(BUS)
    symbols: In(stream.Signature(Symbol))
    done: Out(1)
    sda: Out(1)
    timed_out: Out(1)

    def __init__(self, *, hz: int) -> None:
        self._timing = Timing.at(hz)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, timing = self.bus, self._timing
        symbol, offered = Signal(Symbol), self.symbols.payload

        # The watch restarts a cycle after each edge, which keeps the FSM off its reset lines.
        watch = Stopwatch(m, longest_cycles=STRETCH_CYCLES)
        held, set_up, high_is_over, condition_is_over, stuck = (
            watch.after(cycles - 1) & ~watch.restart
            for cycles in (
                timing.hold,
                timing.setup,
                timing.high - _LOOP_CYCLES,
                timing.high,
                STRETCH_CYCLES,
            )
        )

        def enter(state: str) -> None:
            m.d.sync += watch.restart.eq(1)
            m.next = state

        def end_with_scl_low() -> None:
            m.d.sync += [bus.pull_scl.eq(1), self.done.eq(1)]
            enter("hold")

        m.d.sync += [self.done.eq(0), watch.restart.eq(0)]
        with m.FSM():
            with m.State("hold"):
                m.d.comb += self.symbols.ready.eq(held)
                with m.If(held & self.symbols.valid):
                    m.d.sync += [
                        symbol.eq(offered),
                        bus.pull_sda.eq(offered.matches(Symbol.ZERO, Symbol.STOP)),
                        self.timed_out.eq(0),
                    ]
                    enter("setup")
            with m.State("setup"):
                with m.If(set_up):
                    m.d.sync += bus.pull_scl.eq(0)
                    m.next = "rising"
            with m.State("rising"):
                # The high time counts from the rise that is seen, so a slow line slows the bus.
                with m.If(bus.scl):
                    enter("high")
                with m.Elif(stuck):
                    m.d.sync += [bus.pull_sda.eq(0), self.timed_out.eq(1), self.done.eq(1)]
                    enter("hold")
            with m.State("high"):
                with m.If(high_is_over):
                    m.d.sync += self.sda.eq(bus.sda)
                    with m.If(symbol == Symbol.STOP):
                        m.d.sync += bus.pull_sda.eq(0)
                        enter("stopped")
                    with m.Elif((symbol == Symbol.START) & bus.sda):
                        m.d.sync += bus.pull_sda.eq(1)
                        enter("started")
                    with m.Else():
                        end_with_scl_low()
            with m.State("started"):
                with m.If(condition_is_over):
                    end_with_scl_low()
            with m.State("stopped"):
                with m.If(condition_is_over):
                    m.d.sync += [self.sda.eq(bus.sda), self.done.eq(1)]
                    m.next = "hold"
        return m

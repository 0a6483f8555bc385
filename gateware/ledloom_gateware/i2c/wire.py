"""I2C timing: one START, bit or STOP at a time."""

import enum
from typing import NamedTuple

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..clock import Clock
from ..protocol import I2C_SPEEDS_HZ
from ..timer import Stopwatch

# SCL may take 300 ns to fall, which shortens its low time. The low time therefore gets more than
# half of the period.
_LOW_NS = {100_000: 5_100, 400_000: 1_600, 1_000_000: 600}
# SDA changes after SCL has fallen, and well within the IS31FL3236A's 0.9 µs of tHD;DAT.
_HOLD_NS = {100_000: 300, 400_000: 300, 1_000_000: 200}
# As long as SMBus lets a target stretch the clock.
_STRETCH_NS = 25_000_000
# From releasing SCL to acting on its rise: the pad's two registers, a synchroniser and the FSM.
_LOOP_CYCLES = 4


class Symbol(enum.Enum):
    ZERO = 0
    ONE = 1
    START = 2  # if SDA is held low this is a plain clock pulse, which is how the bus is cleared
    STOP = 3


class BitTiming(NamedTuple):
    """The cycles of one bit: SCL is low for `hold`, SDA changes, and SCL rises after `setup`."""

    hold: int
    setup: int
    high: int

    @classmethod
    def at(cls, hz: int, clock: Clock) -> "BitTiming":
        if hz not in I2C_SPEEDS_HZ:
            raise ValueError(f"the bus speed must be one of {I2C_SPEEDS_HZ}, not {hz}")
        hold, low = clock.cycles_at_least(_HOLD_NS[hz]), clock.cycles_at_least(_LOW_NS[hz])
        return cls(hold, low - hold, clock.cycles_at_least(1e9 / hz) - low)


BUS = wiring.Signature(
    {"scl": In(1, init=1), "sda": In(1, init=1), "pull_scl": Out(1), "pull_sda": Out(1)}
)


class I2cWire(wiring.Component):
    """Sends one symbol at a time on the I2C lines: a START, a bit or a STOP.

    A symbol that is offered within five cycles of `done` follows the previous one with no gap.

    Parameters:
        hz: the bus speed.

    Members:
        bus (out): the open-drain lines. Its inputs must come through two registers.
        symbols (in): what to send. To read a bit, send `ONE`, which releases SDA.
        done (out): a strobe when a symbol is over.
        sda (out): the level that SDA had while SCL was high. For a START it is the level just
            before the START, and for a STOP the level just after it.
        timed_out (out): SCL did not rise within 25 ms. Both lines have been released.

    Raises:
        ValueError: if `hz` is not one of `protocol.I2C_SPEEDS_HZ`.
    """

    bus: Out(BUS)
    symbols: In(stream.Signature(Symbol))
    done: Out(1)
    sda: Out(1)
    timed_out: Out(1)

    def __init__(self, *, hz: int, clock: Clock) -> None:
        self._timing = BitTiming.at(hz, clock)
        self._stretch_cycles = clock.cycles_at_least(_STRETCH_NS)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, timing = self.bus, self._timing
        symbol, offered = Signal(Symbol), self.symbols.payload

        # The stopwatch restarts one cycle after each edge. That register keeps the FSM's logic out
        # of the path to the counter's reset.
        watch = Stopwatch(m, longest_cycles=self._stretch_cycles)
        held, set_up, high_is_over, condition_is_over, stuck = (
            watch.after(cycles - 1) & ~watch.restart
            for cycles in (
                timing.hold,
                timing.setup,
                timing.high - _LOOP_CYCLES,
                timing.high,
                self._stretch_cycles,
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

"""Pulse-count control of one IS31BL3212, by the datasheet's EN/SET timing."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .clock import USUAL_CLOCK, Clock
from .protocol import MOST_PCC_EDGES
from .timer import Stopwatch, delayed

# EN/SET may be low for 0.3 to 75 µs and high for 1 to 92 µs. These widths are well inside both
# ranges, and 16 edges take only 50 µs.
_LOW_NS = 1_000
_HIGH_NS = 2_000
_TIME_OUT_NS = 500_000  # tLAT and tOFF


class PccEngine(wiring.Component):
    """Sets the current of one IS31BL3212 with a burst of rising edges on its EN/SET pin.

    Nothing can cut short a burst, or the time that the chip then needs to latch it. If several
    writes arrive meanwhile, only the last is sent. After a reset, the chip is shut down.

    Parameters:
        clock: the clock of the `sync` domain.

    Members:
        write (in): a strobe that asks for a burst.
        edges (in): the number of edges in the burst. 1 gives the most current, 16 the least, and 0
            shuts the chip down. A number above 16 counts as 16.
        blank (in): shuts the chip down for as long as it is high. The last burst is then repeated.
        en_set (out): the level of the pin.
        busy (out): the last write has not taken effect yet.
    """

    write: In(1)
    edges: In(range(MOST_PCC_EDGES + 1))
    blank: In(1)
    en_set: Out(1)
    busy: Out(1)

    def __init__(
        self, signature: None = None, *, src_loc_at: int = 0, clock: Clock = USUAL_CLOCK
    ) -> None:
        self.widths = [clock.cycles_at_least(ns) for ns in (_LOW_NS, _HIGH_NS, _TIME_OUT_NS)]
        super().__init__(signature, src_loc_at=src_loc_at + 1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        wanted = Signal.like(self.edges)
        left = Signal.like(self.edges)
        pending = Signal()
        widths = self.widths
        watch = Stopwatch(m, longest_cycles=max(widths))
        low_is_over, high_is_over, timed_out = map(watch.after, widths)

        def drive(level: int, *, then: str) -> None:
            m.d.sync += self.en_set.eq(level)
            m.d.comb += watch.restart.eq(1)
            m.next = then

        # The chip may have been lit before a reset, so the first thing it sees is a shutdown.
        with m.FSM(init="holding") as fsm:
            with m.State("holding"):
                with m.If(timed_out & pending):
                    m.d.sync += [pending.eq(0), left.eq(Mux(self.blank, 0, wanted))]
                    m.next = "starting"
            with m.State("starting"):
                with m.If(left == 0):
                    drive(0, then="holding")
                with m.Else():
                    drive(0, then="low")
            with m.State("low"):
                with m.If(low_is_over):
                    m.d.sync += left.eq(left - 1)
                    drive(1, then="high")
            with m.State("high"):
                with m.If(left == 0):
                    m.next = "holding"
                with m.Elif(high_is_over):
                    drive(0, then="low")

        with m.If(self.write):
            m.d.sync += wanted.eq(Mux(self.edges[-1], MOST_PCC_EDGES, self.edges))
        with m.If(self.write | (self.blank != delayed(m, self.blank, 1))):
            m.d.sync += pending.eq(1)
        m.d.sync += self.busy.eq(pending | ~fsm.ongoing("holding") | ~timed_out)
        return m

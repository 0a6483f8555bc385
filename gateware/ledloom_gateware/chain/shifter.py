"""Clocks one bit plane out of the frame store, on all lanes at once."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..protocol import (
    DITHER_PLANES,
    ROUND_PLANES,
    SLOWEST_HALF_PERIOD,
    STEP_FIELDS,
    WORD_BITS,
    Packing,
)
from ..timer import delayed
from .store import READ_LATENCY, read_port

DEPTH = range(ROUND_PLANES + DITHER_PLANES + 1)
HALF_PERIOD = range(-1, SLOWEST_HALF_PERIOD)
SHIFT = wiring.Signature({"start": Out(1), "zeros": Out(1), "plane": Out(STEP_FIELDS["plane"])})


class Shifter(wiring.Component):
    """Reads one bit plane from the frame store, and turns it into CLOCK and data for every lane.

    A plane has one word for each group of 16 channels, at the address `group * depth + plane`.
    Data changes as CLOCK falls. The shifter never waits for the store, so every shift takes the
    same time, and the sequencer needs no signal that one has ended.

    Parameters:
        lanes: the number of data lines.
        max_chips: the most chips that a lane can have.
        buffer_words: the size of one frame buffer.
        dense: whether the words are packed so, as `Packing` describes.
        stagger: whether `shift.plane` and `shift.zeros` are taken anew for each word, one cycle
            after `start` and after each read. A plane beyond `depth` is then zeros.

    Members:
        last_group (in): the number of words in a plane, less 1.
        depth (in): the number of planes in a frame.
        half_period (in): half of CLOCK's period in cycles, less `TIMER_BIAS`.
        prompt (in): if low, a shift first waits for half a period, in which a LATCH can end.
        shift (in): the strobe `start` begins to shift `plane`, or zeros if `zeros` is high. It
            abandons any shift that is unfinished.
        row_address (in): is added to every address.
        read (out): the port to the `FrameStore`.
        clk (out): CLOCK, for the `Guard`.
        sin (out): one bit for each lane, for the `Guard`.
        moves (out): a strobe in the cycle before `sin` has its next bits.
        busy (out): high until `clk` has fallen for the last time in a shift.
    """

    def __init__(
        self,
        *,
        lanes: int,
        max_chips: int,
        buffer_words: int,
        dense: bool = False,
        stagger: bool = False,
    ) -> None:
        self._stagger = stagger
        self._packing = Packing.of(lanes, dense=dense)
        super().__init__(
            {
                "last_group": In(range(max_chips * self._packing.width)),
                "depth": In(DEPTH),
                "half_period": In(HALF_PERIOD),
                "prompt": In(1, init=1),
                "shift": In(SHIFT),
                "row_address": In(range(buffer_words)),
                "read": Out(read_port(buffer_words)),
                "clk": Out(1),
                "sin": Out(lanes),
                "moves": Out(1),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        active, zeros = Signal(), Signal()
        timer = Signal.like(self.half_period)
        groups_left = Signal(len(self.last_group) + 1)
        packing = self._packing
        clock = Signal(range(packing.block_clocks))
        word_starts = range(0, packing.block_words * packing.word_clocks, packing.word_clocks)
        rise_is_next, clk, fell = Signal(), Signal(), Signal()
        group = Signal.like(self.read.address) if self._stagger else self.read.address

        m.d.sync += [
            timer.eq(Mux(timer[-1] | self.shift.start, self.half_period, timer - 1)),
            self.read.ask.eq(0),
            fell.eq(0),
        ]
        start = self.shift.start
        with m.If(self.read.ask):
            m.d.sync += groups_left.eq(groups_left - 1)
        with m.If(self.read.ask | start):
            # One adder serves both the first address and the next.
            base = Mux(start, self.row_address, group)
            addend = Mux(start, self.shift.plane, self.depth)
            m.d.sync += group.eq(
                Mux(start, 0, group + self.depth) if self._stagger else base + addend
            )
        with m.If(start):
            m.d.sync += [
                active.eq(1),
                zeros.eq(self.shift.zeros),
                groups_left.eq(self.last_group),
                clock.eq(0),
                rise_is_next.eq(0),
                timer[-1].eq(self.prompt),
            ]
        with m.Elif(active & timer[-1]):
            m.d.sync += [clk.eq(rise_is_next), rise_is_next.eq(~rise_is_next)]
            with m.If(~rise_is_next):
                m.d.sync += [fell.eq(1), clock.eq(clock + 1)]
                with m.If(clock == 0):
                    m.d.sync += active.eq(~groups_left[-1])
                with m.If(clock.matches(*word_starts)):
                    m.d.sync += self.read.ask.eq(~groups_left[-1])
        if self._stagger:
            m.d.sync += [
                self.read.address.eq(group + self.shift.plane),
                zeros.eq(self.shift.zeros | (self.shift.plane >= self.depth)),
            ]

        # CLOCK is delayed by as long as the store takes to answer, so data changes as CLOCK falls.
        word = Signal(WORD_BITS - packing.left_bits)
        loads = delayed(m, self.read.ask & ~zeros, READ_LATENCY)
        moves = delayed(m, fell, READ_LATENCY)
        rest = word >> packing.width
        if packing.left_bits:
            # `clock` has moved on by one.
            is_left = clock.matches(0, *range(word_starts.stop + 1, packing.block_clocks))
            rest |= self._left_bits(m, loads, delayed(m, fell & is_left, READ_LATENCY))
        with m.If(moves):
            m.d.sync += word.eq(Mux(loads, self.read.word, rest))
        m.d.comb += [self.clk.eq(delayed(m, clk, READ_LATENCY + 1)), self.sin.eq(word)]
        m.d.comb += [self.moves.eq(moves), self.busy.eq(delayed(m, active, READ_LATENCY + 1))]
        return m

    def _left_bits(self, m: Module, loads: Value, takes: Value) -> Value:
        """Gather the bits that each word has left, and give a clock's worth at `takes`."""
        packing = self._packing
        left = Signal(packing.left_bits * packing.block_words)
        arrives = delayed(m, self.read.ask, READ_LATENCY)
        with m.If(takes):
            m.d.sync += left.eq(left >> packing.width)
        with m.Elif(arrives):
            fresh = Mux(loads, self.read.word[-packing.left_bits :], 0)
            m.d.sync += left.eq(Cat(left[packing.left_bits :], fresh))
        return Mux(takes, left[: packing.width], 0)

"""The words with which a chain's chips are set up."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..protocol import MOST_SETUP_WORDS, WORD_BITS

_ENTRIES = (MOST_SETUP_WORDS + 1) * WORD_BITS


class SetupWords(wiring.Component):
    """Repeats one word on every lane during a shift, so that each chip ends up with it.

    The memory has an entry for each word and each of its 16 clocks, with a bit for each lane.
    The entries of word 0 stay zeros.

    Parameters:
        lanes: the number of data lines.

    Members:
        write (in): a strobe that stores `entry` at `address`.
        start (in): a strobe that begins to repeat the word `number`.
        moves (in): the `Shifter`'s strobe for the next bit.
        sin (out): one bit for each lane, in step with the `Shifter`'s.
    """

    def __init__(self, *, lanes: int) -> None:
        super().__init__(
            {
                "write": In(1),
                "address": In(range(_ENTRIES)),
                "entry": In(lanes),
                "start": In(1),
                "number": In(range(MOST_SETUP_WORDS + 1)),
                "moves": In(1),
                "sin": Out(lanes),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.entries = entries = Memory(shape=len(self.sin), depth=_ENTRIES, init=[])
        writer, reader = entries.write_port(), entries.read_port()
        clock, number = Signal(range(WORD_BITS)), Signal.like(self.number)
        m.d.comb += [
            writer.addr.eq(self.address),
            writer.data.eq(self.entry),
            writer.en.eq(self.write),
            reader.addr.eq(Cat(clock, number)),
        ]
        with m.If(self.moves):
            m.d.sync += [self.sin.eq(reader.data), clock.eq(clock + 1)]
        with m.If(self.start):
            m.d.sync += [clock.eq(0), number.eq(self.number)]
        return m

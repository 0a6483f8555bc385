"""Three frame buffers: one being shown, the newest whole frame, and one being written."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..protocol import FRAME_BUFFERS, WORD_BITS
from ..timer import delayed
from .ram import Ram

READ_LATENCY = 3


def read_port(words: int) -> wiring.Signature:
    """A reader may ask in every other cycle, and has its `word` `READ_LATENCY` cycles later."""
    return wiring.Signature({"ask": Out(1), "address": Out(range(words)), "word": In(WORD_BITS)})


class FrameStore(wiring.Component):
    """The reader is never kept waiting, and never sees a buffer that is being written.

    Members:
        read: the shown buffer.
        write: stores `word` at `address` in the back buffer. Hold `address` for three cycles.
        copy: fills the back buffer up to `address` from the newest frame, while `copying`.
        commit: the back buffer becomes the newest frame.
        swap: the newest frame becomes the shown one.
        stale: the newest frame is not the shown one.
    """

    def __init__(self, *, buffer_words: int, spram: bool) -> None:
        if buffer_words.bit_count() != 1:
            raise ValueError(f"buffer_words must be a power of two, not {buffer_words}")
        self._ram = Ram(words=FRAME_BUFFERS * buffer_words, spram=spram)
        super().__init__(
            {
                "read": In(read_port(buffer_words)),
                "address": In(range(buffer_words)),
                "word": In(WORD_BITS),
                "write": In(1),
                "copy": In(1),
                "copying": Out(1),
                "commit": In(1),
                "swap": In(1),
                "stale": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ram = ram = self._ram

        shown, newest, back = Signal(2), Signal(2), Signal(2, init=1)
        next_shown = Mux(self.swap, newest, shown)
        m.d.sync += shown.eq(next_shown)
        with m.If(self.commit):
            # Of 0, 1 and 2, this is the one that neither is.
            m.d.sync += [newest.eq(back), back.eq(~(back ^ next_shown))]
        m.d.comb += self.stale.eq(newest != shown)

        cursor = Signal(len(self.address) + 1)
        fetching, storing = Signal(), Signal()
        fetched = delayed(m, fetching & ~self.read.ask, READ_LATENCY)
        m.d.sync += [ram.write.eq(0), self.read.word.eq(ram.data_out)]
        with m.If(self.read.ask):
            m.d.sync += ram.address.eq(Cat(self.read.address, shown))
        with m.Else():
            address = Mux(self.copying, cursor[:-1], self.address)
            m.d.sync += [
                ram.address.eq(Cat(address, Mux(fetching, newest, back))),
                ram.write.eq(storing),
                storing.eq(0),
                fetching.eq(0),
            ]
            with m.If(storing & self.copying):
                m.d.sync += [cursor.eq(cursor - 1), fetching.eq(1)]

        with m.If(self.write | fetched & self.copying):
            m.d.sync += [ram.data_in.eq(Mux(fetched, self.read.word, self.word)), storing.eq(1)]
        with m.If(cursor[-1]):
            m.d.sync += self.copying.eq(0)
        with m.If(self.copy):
            m.d.sync += [cursor.eq(self.address), self.copying.eq(1), fetching.eq(1)]
        return m

"""A chain's frame buffers: one being shown, the newest whole frame, and one being written."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..protocol import FRAME_BUFFERS, WORD_BITS
from ..timer import delayed
from .ram import Ram

READ_LATENCY = 3


def read_port(words: int) -> wiring.Signature:
    """The reader's side of the frame store.

    The reader may raise `ask` at most in every second cycle. The `word` at `address` arrives
    `READ_LATENCY` cycles later, and is valid for that one cycle.
    """
    return wiring.Signature({"ask": Out(1), "address": Out(range(words)), "word": In(WORD_BITS)})


class FrameStore(wiring.Component):
    """Buffers a chain's frames in one single-port RAM.

    The reader sees the *shown* buffer, and the host writes the *back* buffer. The *newest* buffer
    holds the last frame that was committed, and is the same as the shown one after a swap. The
    back buffer is never either of those, so the reader never sees half of a frame.

    With only two buffers, the host must wait for the swap. A write or a copy that comes sooner
    takes the last commit back, so that frame is lost, but none is torn.

    Parameters:
        buffer_words: the size of each buffer.
        buffers: 3 or 2.
        spram: whether to use the UP5K's SPRAM in place of block RAM.

    Members:
        read (in): reads the shown buffer, as `read_port` describes. It never has to wait.
        address (in): where to write, or the last word to copy.
        word (in): what to write.
        write (in): a strobe that stores `word` at `address` in the back buffer. Hold both for
            four cycles, starting with the strobe's.
        copy (in): a strobe that copies words 0 to `address` from the newest buffer to the back one.
        copying (out): high during the copy. Do not write, copy or commit until it has been low for
            four cycles.
        commit (in): a strobe that makes the back buffer the newest, and picks a new back buffer.
        swap (in): a strobe that makes the newest buffer the shown one.
        stale (out): a newer frame than the shown one is waiting for a swap.

    Raises:
        ValueError: if `buffer_words` is neither a power of two nor, with three buffers, 1.25
            times one.
    """

    def __init__(self, *, buffer_words: int, spram: bool, buffers: int = FRAME_BUFFERS) -> None:
        self._bits = buffer_words.bit_length() - 1
        self._has_annex = buffers == FRAME_BUFFERS and 4 * buffer_words == 5 << self._bits
        if buffer_words.bit_count() != 1 and not self._has_annex:
            raise ValueError(f"buffer_words must be a power of two, not {buffer_words}")
        self._buffers = buffers
        self._ram = Ram(words=buffers * buffer_words, spram=spram)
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

        shown, newest, back = self._take_turns(m)
        m.d.comb += self.stale.eq(newest != shown)

        # The arbiter. The RAM does one access in each cycle, and three users want it:
        #
        #   the reader  reads the shown buffer, in any cycle in which it asks
        #   a fetch     reads the newest buffer, for a copy
        #   a store     writes the back buffer, for the host or for a copy
        #
        # The reader always wins, since a late word would upset the chain's timing. `fetching` and
        # `storing` are requests that stay set until a cycle in which the reader does not ask. The
        # reader never asks twice in a row, so a request waits for one cycle at most.
        #
        # A copy fetches and stores in turn, so the two never compete. The fetched word comes back
        # through the reader's register, `read.word`, just as the store reaches the RAM. The cycle
        # between the two fetches it again, for a store that the reader delays.
        # `cursor` counts down, and its top bit ends the copy when it passes zero. A word takes 3
        # cycles. Within a shift the reader asks an even number of cycles apart, so it delays a
        # word twice only after sparing one, and the mean stays within `COPY_CYCLES_PER_WORD`.
        cursor = Signal(len(self.address) + 1)
        fetching, storing = Signal(), Signal()
        fetched = delayed(m, fetching & ~self.read.ask, 1)
        m.d.comb += ram.data_in.eq(Mux(self.copying, self.read.word, self.word))
        m.d.sync += [ram.write.eq(0), self.read.word.eq(ram.data_out)]
        with m.If(self.read.ask):
            m.d.sync += ram.address.eq(self._place(self.read.address, shown))
        with m.Else():
            address = Mux(self.copying, cursor[:-1], self.address)
            m.d.sync += [
                ram.address.eq(self._place(address, Mux(storing, back, newest))),
                ram.write.eq(storing),
                storing.eq(0),
                fetching.eq(0),
            ]
            with m.If(storing & self.copying):
                m.d.sync += [cursor.eq(cursor - 1), fetching.eq(1)]

        with m.If(self.write | fetched & self.copying):
            m.d.sync += storing.eq(1)
        with m.If(cursor[-1]):
            m.d.sync += self.copying.eq(0)
        with m.If(self.copy):
            m.d.sync += [cursor.eq(self.address), self.copying.eq(1), fetching.eq(1)]
        return m

    def _take_turns(self, m: Module) -> tuple[Value, Value, Value]:
        """The numbers of the shown, the newest and the back buffer."""
        shown, newest = (Signal(range(self._buffers), name=name) for name in ("shown", "newest"))
        next_shown = Mux(self.swap, newest, shown)
        m.d.sync += shown.eq(next_shown)
        if self._buffers < FRAME_BUFFERS:
            with m.If(self.commit):
                m.d.sync += newest.eq(~shown)
            with m.Elif(self.write | self.copy):
                m.d.sync += newest.eq(next_shown)
            return shown, newest, ~shown
        back = Signal(2, init=1)
        with m.If(self.commit):
            # The new back buffer is the one that is neither newest nor shown. For any two of the
            # numbers 0, 1 and 2, the inverse of their XOR is the third.
            m.d.sync += [newest.eq(back), back.eq(~(back ^ next_shown))]
        return shown, newest, back

    def _place(self, address: Value, buffer: Value) -> Value:
        """Three of the memory's four parts hold buffers. Each may get a quarter of the fourth."""
        place = Cat(address[: self._bits], buffer)
        if not self._has_annex:
            return place
        return Mux(address[-1], Cat(address[: self._bits - 2], buffer, 1, 1), place)

"""Single-port word memory, in the UP5K's SPRAM or in block RAM."""

from amaranth import Array, ClockSignal, Const, Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..ice40 import SPRAM_WORDS
from ..protocol import WORD_BITS
from ..timer import delayed


class Ram(wiring.Component):
    """A memory of 16-bit words that does one read or one write in each cycle.

    Parameters:
        words: the size of the memory.
        spram: whether to use the UP5K's SPRAM in place of block RAM.

    Members:
        address (in): the word to read or write.
        write (in): stores `data_in` at `address`.
        data_in (in): the word to store.
        data_out (out): the word at the previous cycle's address. It is undefined after a write.
    """

    def __init__(self, *, words: int, spram: bool) -> None:
        self._words = words
        self._spram = spram
        super().__init__(
            {
                "address": In(range(words)),
                "write": In(1),
                "data_in": In(WORD_BITS),
                "data_out": Out(WORD_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if self._spram:
            self._use_spram(m)
        else:
            self._use_block_ram(m)
        return m

    def _use_block_ram(self, m: Module) -> None:
        m.submodules.memory = memory = Memory(shape=WORD_BITS, depth=self._words, init=[])
        writer, reader = memory.write_port(), memory.read_port()
        m.d.comb += [
            writer.addr.eq(self.address),
            writer.data.eq(self.data_in),
            writer.en.eq(self.write),
            reader.addr.eq(self.address),
            self.data_out.eq(reader.data),
        ]

    def _use_spram(self, m: Module) -> None:
        # Yosys does not infer SPRAM from a `Memory`. Simulators use the model in `spram.v`.
        address = Signal(range(SPRAM_WORDS))
        block = self.address[len(address) :]
        m.d.comb += address.eq(self.address)
        outputs = [Signal(WORD_BITS, name="out") for _ in range(0, self._words, SPRAM_WORDS)]
        for index, output in enumerate(outputs):
            m.submodules[f"spram{index}"] = Instance(
                "SB_SPRAM256KA",
                i_CLOCK=ClockSignal(),
                i_ADDRESS=address,
                i_DATAIN=self.data_in,
                i_MASKWREN=Const(0b1111, 4),
                i_WREN=self.write,
                i_CHIPSELECT=block == index,
                i_STANDBY=Const(0),
                i_SLEEP=Const(0),
                i_POWEROFF=Const(1),  # active low
                o_DATAOUT=output,
            )
        m.d.comb += self.data_out.eq(Array(outputs)[delayed(m, block, 1)])

"""One set of chains that share CLOCK, LATCH and ENABLE."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ..link.dispatcher import COMMAND, decode, is_for
from ..protocol import DEPTH_FIELDS, REGISTER_FIELDS, STATUS_FIELDS, STEP_FIELDS, WORD_BITS, Op
from ..spec import ChainMode, ChainSpec
from ..timer import delayed
from .guard import Guard, chain_pins
from .row_register import CHOICE
from .sequencer import Sequencer
from .setup_words import SetupWords
from .shifter import Shifter
from .store import FrameStore

# A CLOCK edge takes one cycle to reach its pin. The level that SERIAL-OUT had at that moment takes
# one more to come in.
_LOOP_CYCLES = 2
_DEPTH = data.StructLayout(DEPTH_FIELDS)


class ChainEngine(wiring.Component):
    """Dims the shift registers of one device: a frame store, a sequencer, a shifter and a guard.

    The host loads registers, a table of steps and a frame. The engine then repeats the table by
    itself. One pass through the table is a round, and a new frame is taken only between rounds.

    Parameters:
        spec: the lanes, rows, memory and timing limits to build for.
        target: the number by which commands address this engine.

    Members:
        command (in): the commands from the `Dispatcher`.
        stall (out): asks the `Dispatcher` to wait while a frame is being copied.
        blank (in): keeps the LEDs off for as long as it is high.
        stop (in): a strobe that turns the LEDs off until the next `SHOW`.
        pins (out): the chain's lines, as `chain_pins` describes them.
        serial_out (in): the last chip's SERIAL-OUT, after two registers.
        looped_lane (out): where each lane has a SERIAL-OUT, the one that `serial_out` is to be.
        running (out): a `SHOW` has come since the last `CONFIGURE` or `stop`.
        busy (out): the engine is running, and the newest frame is not lit yet.
        mismatches (out): the number of CLOCK edges in the last round at which `serial_out`
            differed from lane 0, or with a SERIAL-OUT for each lane from the OR of all the lanes.
            It stays 0 if `spec` has no SERIAL-OUT pin.

    Raises:
        ValueError: on elaboration, if the `Guard` or the `FrameStore` refuses a value in `spec`.
    """

    def __init__(self, spec: ChainSpec, *, target: int) -> None:
        self._spec = spec
        self._target = target
        super().__init__(
            {
                "command": In(COMMAND),
                "stall": Out(1),
                "blank": In(1),
                "stop": In(1),
                "pins": Out(chain_pins(spec.lanes, len(spec.scan.pins) if spec.scan else 0)),
                "serial_out": In(1),
                "looped_lane": Out(range(len(spec.serial_outs) or 1)),
                "running": Out(1),
                "busy": Out(1),
                "mismatches": Out(STATUS_FIELDS["mismatches"]),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec, command = self._spec, self.command
        stagger = spec.mode is ChainMode.STAGGERED
        may_fill = bool(spec.scan and spec.scan.may_fill)
        m.submodules.store = store = FrameStore(
            buffer_words=spec.buffer_words, spram=spec.spram, buffers=spec.buffers
        )
        m.submodules.sequencer = sequencer = Sequencer(
            rows=spec.rows,
            buffer_words=spec.buffer_words,
            stagger=stagger,
            early_dither=spec.early_dither,
            commands=spec.commands,
            zigzag=not spec.scan or spec.scan.zigzag,
            parks=may_fill,
            longest_step=self._longest_step(),
        )
        m.submodules.shifter = shifter = Shifter(
            lanes=spec.lanes,
            max_chips=spec.max_chips,
            buffer_words=spec.buffer_words,
            dense=spec.dense,
            stagger=stagger,
        )
        m.submodules.guard = guard = Guard(
            lanes=spec.lanes,
            enable_cycles=spec.enable_cycles,
            flush_bits=spec.max_chips * WORD_BITS,
            scan=spec.scan,
            commands=spec.commands,
        )
        wiring.connect(m, sequencer.shift, shifter.shift)
        wiring.connect(m, shifter.read, store.read)
        wiring.connect(m, guard.pins, wiring.flipped(self.pins))

        whole_word, word_address = command.byte & command.address[0], command.address[1:]
        m.d.comb += [
            store.address.eq(word_address),
            store.word.eq(command.word),
            # The store needs the word for all of its four cycles, so the strobe is not delayed.
            store.write.eq(whole_word & is_for(command, Op.FRAME, self._target)),
            store.copy.eq(decode(m, command, command.end, Op.COPY, self._target)),
            store.commit.eq(decode(m, command, command.end, Op.SHOW, self._target)),
            store.swap.eq(sequencer.round_starts),
            self.stall.eq(store.copying),
            sequencer.address.eq(word_address),
            sequencer.word.eq(command.word),
            sequencer.write.eq(decode(m, command, whole_word, Op.TABLE, self._target)),
            sequencer.depth.eq(shifter.depth),
            sequencer.word_read.eq(shifter.read.ask),
            shifter.row_address.eq(sequencer.row_address),
            guard.request.clk.eq(shifter.clk),
            guard.request.sin.eq(shifter.sin),
            guard.request.latch.eq(sequencer.latch),
            guard.request.enable.eq(sequencer.enable),
        ]
        if spec.scan:
            m.d.comb += [guard.row.eq(sequencer.row), guard.powered.eq(sequencer.showing)]
        if spec.scan and spec.scan.flexible:
            m.d.comb += sequencer.last_row.eq(CHOICE(guard.choice).last_row)
            with m.If(decode(m, command, command.end, Op.ROWS, self._target)):
                m.d.sync += guard.choice.eq(command.address)
        if spec.commands:
            self._add_commands(m, whole_word, sequencer, shifter, guard)

        # A table leaves time for a row register to step, but not for it to be filled.
        may_run = guard.ready & (sequencer.run | guard.row_ready) if may_fill else guard.ready
        m.d.sync += sequencer.run.eq(self.running & may_run & ~self.blank)
        with m.If(store.commit):
            m.d.sync += self.running.eq(1)
        with m.If(self.stop):
            m.d.sync += self.running.eq(0)
        row_words = sequencer.row_words[: spec.longest_row_words.bit_length()]
        pacing = self._pace(m, sequencer, shifter, guard)
        with m.If(decode(m, command, whole_word, Op.CONFIGURE, self._target)):
            m.d.sync += self.running.eq(0)
            registers = {
                "last_group": shifter.last_group,
                "depth": shifter.depth,
                "half_period": pacing,
                "mode_word": sequencer.last_place if stagger else row_words,
            }
            for address, name in enumerate(REGISTER_FIELDS):
                with m.If(word_address[:2] == address):
                    m.d.sync += registers[name].eq(command.word)
                    if name == "depth" and spec.early_dither:
                        m.d.sync += sequencer.whole_planes.eq(_DEPTH(command.word).whole_planes)
                    if name == "depth" and spec.serial_outs:
                        m.d.sync += self.looped_lane.eq(_DEPTH(command.word).looped_lane)

        unlit = Signal()
        with m.If(sequencer.round_lights):
            m.d.sync += unlit.eq(0)
        with m.If(sequencer.round_starts & store.stale):
            m.d.sync += unlit.eq(1)
        m.d.sync += self.busy.eq(self.running & (store.stale | unlit))

        if spec.has_loop:
            self._count_mismatches(m, sequencer.round_starts)
        return m

    def _pace(self, m: Module, sequencer: Sequencer, shifter: Shifter, guard: Guard) -> Signal:
        """Gives the register `half_period`."""
        register = word = Signal(WORD_BITS)
        if self._spec.commands:
            # The guard would drop the edges that are on their way, and so change the command.
            word = Signal(WORD_BITS)
            with m.If(~sequencer.hold):
                m.d.sync += word.eq(register)
        m.d.comb += shifter.half_period.eq(word)
        is_tight = word[-1] if self._spec.paced else 1
        m.d.comb += [
            shifter.prompt.eq(is_tight),
            guard.pace.eq(Cat(shifter.half_period[:-1], is_tight)),
        ]
        return register

    def _longest_step(self) -> int:
        """A scanned chain's steps lie within a visit, unless the host is testing SERIAL-OUT."""
        spec = self._spec
        if spec.scan and not spec.has_loop:
            return spec.scan.lit_cycles
        return 1 << STEP_FIELDS["wait"]

    def _add_commands(
        self, m: Module, whole_word: Value, sequencer: Sequencer, shifter: Shifter, guard: Guard
    ) -> None:
        command = self.command
        m.submodules.setup_words = words = SetupWords(lanes=self._spec.lanes)
        m.d.comb += [
            sequencer.write_command.eq(decode(m, command, whole_word, Op.COMMANDS, self._target)),
            sequencer.shifting.eq(shifter.busy),
            words.write.eq(decode(m, command, whole_word, Op.WORDS, self._target)),
            words.address.eq(command.address[1:]),
            words.entry.eq(command.word),
            words.start.eq(sequencer.shift.start),
            words.number.eq(sequencer.setup_word),
            words.moves.eq(shifter.moves),
            guard.request.sin.eq(shifter.sin | words.sin),
            guard.hold.eq(sequencer.hold),
        ]

    def _count_mismatches(self, m: Module, round_starts: Signal) -> None:
        count = Signal.like(self.mismatches)
        rose = delayed(m, self.pins.clk & ~delayed(m, self.pins.clk, 1), _LOOP_CYCLES)
        sent = self.pins.sin.any() if self._spec.serial_outs else self.pins.sin[0]
        differs = delayed(m, sent, _LOOP_CYCLES) != self.serial_out
        missed = delayed(m, rose & differs, 1)
        with m.If(round_starts):
            m.d.sync += [self.mismatches.eq(count), count.eq(0)]
        with m.Elif(missed):
            m.d.sync += count.eq(count + 1)

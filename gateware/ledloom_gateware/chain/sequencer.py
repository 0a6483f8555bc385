"""Plays the host's table of steps, round after round."""

from amaranth import Array, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..protocol import (
    COMMAND_FIELDS,
    COMMAND_TABLE_STEPS,
    DITHER_PLANES,
    MOST_RULED_PLANES,
    ROUND_PLANES,
    STEP_FIELDS,
    TABLE_STEPS,
    WORD_BITS,
    Source,
    scan_order,
)
from .shifter import DEPTH, SHIFT
from .stagger import Stagger

STEP = data.StructLayout(STEP_FIELDS)
_COMMAND = data.StructLayout({k: v for k, v in COMMAND_FIELDS.items() if k != "reserved"})
_STEP_WORDS = STEP.size // WORD_BITS


class Sequencer(wiring.Component):
    """Plays a table of steps in a loop, and so times every shift, LATCH and ENABLE of a chain.

    A step, laid out as `protocol.STEP_FIELDS`, lasts `wait + TIMER_BIAS` cycles. As it begins, it
    sets ENABLE, and it may pulse LATCH and start a shift. The step marked `last` ends the round.

    On a scanned chain the table is a list of visits, each of which ends with a `marked` step. A
    visit is played once for each row, in `protocol.scan_order`, before the next one begins.

    Parameters:
        rows: the number of rows that take turns.
        buffer_words: the size of one frame buffer.
        stagger: whether a `Stagger` chooses the plane anew for each word of a shift.
        early_dither: whether the dithered planes start at `whole_planes`, and not at plane 12.
        commands: whether the table is longer, and its steps also have `protocol.COMMAND_FIELDS`.
        zigzag: as `protocol.scan_order` takes it.
        parks: whether `row` returns to the first row while the table is stopped.
        longest_step: in cycles. The timer has no bits to spare for a longer one.

    Members:
        write (in): a strobe that stores `word` in the table at `address`.
        address (in): counts 16-bit words. Each step takes two, with its low half first.
        word (in): half of a step.
        write_command (in): a strobe that stores `word` as the command of the step `address`.
        shifting (in): with `commands`, a LATCH that is held outlasts a stop while this is high.
        last_row (in): stays at `rows` - 1 unless it is driven.
        run (in): plays the table from its first step. While it is low, the LEDs are off.
        depth (in): the number of bit planes in a frame.
        whole_planes (in): with `early_dither`, how many of them are not dithered.
        row_words (in): the distance between two rows in a frame.
        last_place, word_read (in): for the `Stagger`.
        shift (out): tells the `Shifter` to start, and what to shift.
        row_address (out): where the row that is being shifted starts in the frame.
        latch (out): a strobe that asks the `Guard` for a LATCH pulse.
        hold (out): asks the `Guard` to hold LATCH high.
        setup_word (out): the number of the set-up word that goes with `shift`, or 0.
        enable (out): asks the `Guard` to light the LEDs.
        row (out): the row whose data was latched last.
        showing (out): high from the first LATCH of a new plane until the table stops.
        round_starts (out): a strobe as the first step begins.
        round_lights (out): a strobe as the plane that the first step shifted is latched.
    """

    def __init__(
        self,
        *,
        rows: int = 1,
        buffer_words: int = 1,
        stagger: bool = False,
        early_dither: bool = False,
        commands: bool = False,
        zigzag: bool = True,
        parks: bool = False,
        longest_step: int = 1 << STEP_FIELDS["wait"],
    ) -> None:
        self._steps = COMMAND_TABLE_STEPS if commands else TABLE_STEPS
        self._commands, self._zigzag, self._parks = commands, zigzag, parks
        self._rows, self._longest_step = rows, longest_step
        self._stagger, self._early_dither = stagger, early_dither
        super().__init__(
            {
                "write": In(1),
                "address": In(range(_STEP_WORDS * self._steps)),
                "write_command": In(1),
                "shifting": In(1),
                "last_row": In(range(rows), init=rows - 1),
                "hold": Out(1),
                "setup_word": Out(COMMAND_FIELDS["word"]),
                "word": In(WORD_BITS),
                "run": In(1),
                "depth": In(DEPTH),
                **({"whole_planes": In(STEP_FIELDS["plane"])} if early_dither else {}),
                "row_words": In(range(buffer_words)),
                "last_place": In(MOST_RULED_PLANES),
                "word_read": In(1),
                "shift": Out(SHIFT),
                "row_address": Out(range(buffer_words)),
                "latch": Out(1),
                "enable": Out(1),
                "row": Out(range(rows)),
                "showing": Out(1),
                "round_starts": Out(1),
                "round_lights": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.table = table = Memory(shape=STEP.size, depth=self._steps, init=[])
        writer, reader = table.write_port(granularity=WORD_BITS), table.read_port()
        m.d.comb += [
            writer.addr.eq(self.address[1:]),
            writer.data.eq(self.word.replicate(_STEP_WORDS)),
            writer.en.eq(self.write << self.address[0]),
        ]

        step = STEP(reader.data)
        timer = Signal(min(len(step.wait), self._longest_step.bit_length()) + 1)
        source, plane = Signal.like(step.source), Signal.like(step.plane)
        at_first, first_is_shifted, enable, marked = Signal(), Signal(), Signal(), Signal()
        next_address, ends_round = Mux(step.last, 0, reader.addr + 1), step.last
        once = self._play_commands(m, reader.addr, begins=timer[-1]) if self._commands else Const(0)
        if self._rows > 1:
            repeats, visit_address = self._walk_rows(m, step, reader.addr, timer[-1], once)
            next_address = Mux(repeats, visit_address, next_address)
            ends_round = step.last & ~repeats

        m.d.sync += [
            timer.eq(timer - 1),
            source.eq(Source.NOTHING),
            self.latch.eq(0),
            self.round_starts.eq(0),
            self.round_lights.eq(0),
        ]
        with m.If(~self.run):
            m.d.sync += [
                timer.eq(0),
                reader.addr.eq(0),
                at_first.eq(1),
                first_is_shifted.eq(0),
                self.showing.eq(0),
            ]
        with m.Elif(timer[-1]):
            m.d.sync += [
                timer.eq(step.wait[: len(timer) - 1]),
                source.eq(step.source),
                plane.eq(step.plane),
                marked.eq(step.marked),
                self.latch.eq(step.latch),
                enable.eq(step.enable),
                reader.addr.eq(next_address),
                at_first.eq(ends_round),
                self.round_starts.eq(at_first),
                self.round_lights.eq(first_is_shifted & step.latch),
                first_is_shifted.eq(at_first | first_is_shifted & ~step.latch),
                self.showing.eq(self.showing | first_is_shifted & step.latch),
            ]
        # After a start, the chips still hold an old bit plane. The LEDs stay off until the first
        # new one has been latched.
        m.d.comb += self.enable.eq(enable & self.showing)

        rounds = Signal(DITHER_PLANES)
        with m.If(self.round_starts):
            m.d.sync += rounds.eq(rounds + 1)
        m.d.sync += self.shift.start.eq(source != Source.NOTHING)
        if self._stagger:
            m.submodules.stagger = stagger = Stagger(early_dither=self._early_dither)
            if self._early_dither:
                m.d.comb += stagger.whole_planes.eq(self.whole_planes)
            m.d.comb += [
                stagger.source.eq(source),
                stagger.marked.eq(marked),
                stagger.plane.eq(plane),
                stagger.rounds.eq(rounds),
                stagger.last_place.eq(self.last_place),
                stagger.restart.eq(~self.run),
                stagger.advance.eq(self.word_read),
                self.shift.plane.eq(stagger.word_plane),
                self.shift.zeros.eq(stagger.word_is_zeros),
            ]
        else:
            dither_plane, dither_is_blank = self._dither_plane(m, rounds), Signal()
            dithers = source == Source.DITHER
            m.d.sync += [
                dither_is_blank.eq(dither_plane >= self.depth),
                self.shift.zeros.eq(Mux(dithers, dither_is_blank, source == Source.ZEROS)),
                self.shift.plane.eq(Mux(dithers, dither_plane, plane)),
            ]
        return m

    def _play_commands(self, m: Module, address: Signal, *, begins: Value) -> Value:
        """Gives the `once` of the step at `address`."""
        m.submodules.commands = commands = Memory(shape=_COMMAND.size, depth=self._steps, init=[])
        writer, reader = commands.write_port(), commands.read_port()
        m.d.comb += [
            writer.addr.eq(self.address),
            writer.data.eq(self.word),
            writer.en.eq(self.write_command),
            reader.addr.eq(address),
        ]
        command = _COMMAND(reader.data)
        with m.If(~self.run):
            # A pulse that was cut short would be another command.
            m.d.sync += self.hold.eq(self.hold & self.shifting)
        with m.Elif(begins):
            m.d.sync += [self.hold.eq(command.hold), self.setup_word.eq(command.word)]
        return command.once

    def _walk_rows(
        self, m: Module, step: data.View, address: Signal, begins: Value, once: Value
    ) -> tuple[Value, Signal]:
        """Whether the visit is played again after `step`, and the address of its first step."""
        turn, visit_address = Signal(range(self._rows)), Signal.like(address)
        rows_remain, visit_ended, row_follows = Signal(), Signal(), Signal()
        repeats = step.marked & rows_remain & ~once
        m.d.sync += rows_remain.eq(turn != self.last_row)
        with m.If(~self.run):
            m.d.sync += [visit_ended.eq(1), row_follows.eq(0)]
            m.d.sync += [self.row.eq(0)] * self._parks
        with m.Elif(begins):
            m.d.sync += [visit_ended.eq(step.marked), row_follows.eq(repeats)]
            # The turn moves on only now, as a visit's last step may still shift for the old row.
            with m.If(visit_ended):
                m.d.sync += [
                    visit_address.eq(address),
                    turn.eq(Mux(row_follows, turn + 1, 0)),
                    self.row_address.eq(Mux(row_follows, self.row_address + self.row_words, 0)),
                ]
            with m.If(step.latch):
                rows = scan_order(self._rows, zigzag=self._zigzag)
                order = Array(Const(row, len(self.row)) for row in rows)
                m.d.sync += self.row.eq(order[turn])
        return repeats, visit_address

    def _dither_plane(self, m: Module, rounds: Signal) -> Signal:
        """The extra bit plane for this round: the first in every 2nd, the next in every 4th, ...

        The lowest set bit of a round counter picks the plane, which spaces each plane's rounds
        evenly. When no bit is set, the result is beyond every frame's depth, and zeros are shifted.
        """
        plane = Signal(DEPTH)
        first = self.whole_planes if self._early_dither else ROUND_PLANES
        m.d.sync += plane.eq(ROUND_PLANES + DITHER_PLANES)
        for bit in reversed(range(DITHER_PLANES)):
            with m.If(rounds[bit]):
                m.d.sync += plane.eq(first + bit)
        return plane

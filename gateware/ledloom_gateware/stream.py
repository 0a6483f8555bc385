"""A chain that needs no host: levels come from a stream, and the schedule from a ROM."""

from collections.abc import Mapping, Sequence

from amaranth import Array, Cat, ClockDomain, Const, Elaboratable, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from .chain.engine import ChainEngine
from .chain.ram import Ram
from .protocol import WORD_BITS, Op, pack
from .reset import RESET_NS
from .stream_spec import PROGRAM_FIELDS, StreamSpec
from .timer import Stopwatch, delayed

_PROGRAM = data.StructLayout(PROGRAM_FIELDS)
# From asking the RAM for a level to having its code, and then to having one bit of that in a word.
_CODE_CYCLES = 6
_WORD_CYCLES = _CODE_CYCLES + 2


class StreamCore(wiring.Component):
    """Dims one chain from a stream of levels, with the same engine and guard as a hosted core.

    It expects a `sync` domain at `spec.clock`. The LEDs are dark until the first whole frame has
    come, and then show the last whole frame. Each frame shows for at least one refresh cycle, so
    a source that is always valid is paced by the refresh rate.

    Parameters:
        spec: from `ledloom.rigfile.stream_specs`.

    Members:
        levels (in): in the order of the channels. The last one completes a frame. Within a frame,
            one is taken in every cycle.
        pins (out): `clk`, `latch`, `enable_n`, `sin` and `row`, from registers. They have the
            levels that the rig's wires need, so connect them straight to the FPGA's pins.
    """

    def __init__(self, spec: StreamSpec) -> None:
        self._spec = spec
        chain, scan = spec.chain, spec.chain.scan
        pins = {
            "clk": Out(1),
            "latch": Out(1),
            "enable_n": Out(1, init="enable" not in chain.inverted),
            "sin": _lines(chain.lanes, active_low="data" in chain.inverted),
            "row": _lines(len(scan.pins) if scan else 0, active_low=bool(scan and scan.direct)),
        }
        super().__init__(
            {"levels": In(stream.Signature(spec.depth)), "pins": Out(wiring.Signature(pins))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spec = self._spec
        m.submodules.engine = engine = ChainEngine(spec.chain, target=0)
        m.submodules.levels = ram = Ram(words=spec.places, spram=spec.levels_in_spram)
        own = {"clk": "clk", "latch": "latch", "enable_n": "enable", "sin": "sin"}
        for pin, line in (own | ({"row": "rows"} if spec.chain.scan else {})).items():
            signal = getattr(self.pins, pin)
            m.d.sync += signal.eq(getattr(engine.pins, line) ^ signal.init)

        # A frame's levels wait in `ram`, each at the place of its bit in the words of a plane.
        # Once all have come, each group of 16 is read once for each plane, which gives one word.
        # So all work goes in beats of 16 cycles, and a beat makes one command for the engine.
        bit, group = Signal(range(WORD_BITS)), Signal(range(spec.places // WORD_BITS))
        plane, beat_ends = Signal(range(spec.planes)), delayed(m, bit == WORD_BITS - 2, 1)
        last_group = delayed(m, group == spec.places // WORD_BITS - 1, 1)
        last_plane = delayed(m, plane == spec.planes - 1, 1)
        m.d.sync += [bit.eq(bit + 1), ram.address.eq(Cat(bit, group)), ram.write.eq(0)]

        entry = Signal(range(len(spec.program)))
        words = [pack(PROGRAM_FIELDS, op=o, address=a, word=w) for o, a, w in spec.program]
        loaded = _PROGRAM(_look_up(m, "program", words, _PROGRAM.size, entry))
        command, sends, reads = engine.command, Signal(), Signal()
        m.d.sync += sends.eq(0)
        # Each operation heeds only one of the two.
        m.d.comb += [command.byte.eq(sends), command.end.eq(sends)]

        word = self._word(m, ram.data_out, plane, bit)
        with m.If(delayed(m, reads & beat_ends, _WORD_CYCLES)):
            m.d.sync += [
                command.word.eq(word),
                command.address.eq(command.address + 2),
                sends.eq(1),
            ]

        cycles = spec.clock.cycles_at_least(RESET_NS)
        settled = Stopwatch(m, longest_cycles=cycles).after(cycles)
        with m.FSM():
            with m.State("settle"):
                with m.If(settled & beat_ends):
                    m.next = "clear"
            with m.State("clear"):  # the places that no channel has
                m.d.sync += [ram.write.eq(1), ram.data_in.eq(0)]
                with m.If(beat_ends):
                    m.d.sync += group.eq(Mux(last_group, 0, group + 1))
                    with m.If(last_group):
                        m.next = "load"
            with m.State("load"):
                with m.If(beat_ends):
                    m.d.sync += [
                        *(getattr(command, name).eq(loaded[name]) for name in PROGRAM_FIELDS),
                        sends.eq(1),
                        entry.eq(entry + 1),
                    ]
                    with m.If(entry == len(words) - 1):
                        m.next = "rest"
            with m.State("rest"):  # until the engine has acted on the command
                with m.If(beat_ends):
                    m.d.sync += self.levels.ready.eq(1)
                    m.next = "take"
            with m.State("take"):
                with m.If(self.levels.valid):
                    place, is_last = self._walk_channels(m)
                    m.d.sync += [
                        ram.address.eq(place),
                        ram.data_in.eq(self.levels.payload),
                        ram.write.eq(1),
                    ]
                    with m.If(is_last):
                        m.d.sync += self.levels.ready.eq(0)
                        m.next = "wait"
            with m.State("wait"):  # until the engine's other buffer is free
                # An address counts bytes, and a word is complete with its second.
                m.d.sync += [command.op.eq(Op.FRAME), command.address.eq(-1)]
                with m.If(beat_ends & ~engine.busy):
                    m.next = "read"
            with m.State("read"):
                m.d.comb += reads.eq(1)
                with m.If(beat_ends):
                    m.d.sync += plane.eq(Mux(last_plane, 0, plane + 1))
                    with m.If(last_plane):
                        m.d.sync += group.eq(Mux(last_group, 0, group + 1))
                        with m.If(last_group):
                            m.next = "show"
            with m.State("show"):
                with m.If(beat_ends):
                    m.d.sync += [command.op.eq(Op.SHOW), sends.eq(1)]
                    m.next = "rest"
        return m

    def _walk_channels(self, m: Module) -> tuple[Value, Value]:
        """Move on by one channel. Gives the place of this one, and whether it ends the frame."""
        spec = self._spec
        lanes, rows = len(spec.lane_bits), len(spec.row_ends)
        lane, row = Signal(range(spec.chain.packing.width)), Signal(range(rows))
        output = Signal(range(max(spec.lane_bits)))
        ends_lane = output == _pick([bits - 1 for bits in spec.lane_bits], lane)
        m.d.sync += output.eq(Mux(ends_lane, 0, output + 1))
        with m.If(ends_lane):
            m.d.sync += lane.eq(Mux(lane == lanes - 1, 0, lane + 1))
            with m.If(lane == lanes - 1):
                m.d.sync += row.eq(Mux(row == rows - 1, 0, row + 1))
        place = Cat(lane, _pick(spec.row_ends, row) - output)
        return place, ends_lane & (lane == lanes - 1) & (row == rows - 1)

    def _word(self, m: Module, stored: Value, plane: Signal, bit: Signal) -> Signal:
        """One plane's bits of the last 16 levels that were read."""
        spec, table = self._spec, self._spec.table
        level = delayed(m, stored[: spec.depth], 1)
        kind = _look_up(
            m, "kinds", table.kinds, range(max(table.kinds) + 1), level[table.stretch_bits :]
        )
        place = Cat(delayed(m, level[: table.stretch_bits], 1), kind)
        shape = range(min(table.offsets), max(table.offsets) + 1)
        offset = _look_up(m, "offsets", table.offsets, shape, place)
        code = delayed(m, (delayed(m, level[-spec.planes :], 2) + offset)[: spec.planes], 1)

        late_plane, word = Signal.like(plane), Signal(WORD_BITS)
        with m.If(bit == _CODE_CYCLES - 1):
            m.d.sync += late_plane.eq(plane)
        m.d.sync += word.eq(Cat(word[1:], delayed(m, code[::-1].bit_select(late_plane, 1), 1)))
        return word


class StreamTop(Elaboratable):
    """A `StreamCore` for each chain, with flat ports for Verilog.

    Attributes:
        ports: `clk` and its synchronous `rst`, and each chain's stream and pins under its name.
    """

    def __init__(self, specs: Mapping[str, StreamSpec]) -> None:
        self._m = m = Module()
        m.domains.sync = sync = ClockDomain()
        self.ports = [sync.clk, sync.rst]
        for name, spec in specs.items():
            m.submodules[f"{name}_core"] = core = StreamCore(spec)
            levels, pins = core.levels, core.pins
            for port, line in {"level": levels.payload, "valid": levels.valid}.items():
                m.d.comb += line.eq(self._port(f"{name}_{port}", len(line)))
            outputs = {"ready": levels.ready, "clk": pins.clk, "latch": pins.latch}
            outputs |= {"enable_n": pins.enable_n}
            outputs |= {f"sin{n}": line for n, line in enumerate(pins.sin)}
            outputs |= {f"row{n}": line for n, line in enumerate(pins.row)}
            m.d.comb += [self._port(f"{name}_{port}", 1).eq(line) for port, line in outputs.items()]

    def _port(self, name: str, width: int) -> Signal:
        self.ports.append(port := Signal(width, name=name))
        return port

    def elaborate(self, platform: object) -> Module:
        return self._m


def _lines(count: int, *, active_low: bool) -> wiring.Member:
    return Out(count, init=((1 << count) - 1) * active_low)


def _pick(values: Sequence[int], index: Value) -> Value:
    return Const(values[0]) if len(set(values)) == 1 else Array(values)[index]


def _look_up(m: Module, name: str, words: Sequence[int], shape: object, address: Value) -> Value:
    """The word at the last cycle's `address`."""
    if len(set(words)) == 1:
        return Const(words[0], Shape.cast(shape))
    m.submodules[name] = rom = Memory(shape=Shape.cast(shape), depth=len(words), init=words)
    reader = rom.read_port()
    m.d.comb += reader.addr.eq(address)
    return reader.data

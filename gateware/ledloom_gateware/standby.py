"""Shows a picture with no host, by playing the packets that a host would send."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from .clock import USUAL_CLOCK, Clock
from .protocol import BEAT, LONGEST_BEAT_MS, RUN_FIELDS
from .timer import Stopwatch, delayed

RUN = data.StructLayout(RUN_FIELDS)
# Long enough for an engine to have reported that a command keeps it busy.
_PAUSE_CYCLES = 32


class Standby(wiring.Component):
    """Plays a ROM of packets after a reset and on request, and otherwise passes the host's on.

    The host's packets wait in the `Receiver` meanwhile. A ROM that loops lets them through at each
    beat, and ends there once a host has opened the link.

    Parameters:
        rom: the packets, as `protocol.RUN_FIELDS` describes.
        loop: the address at which the ROM goes on after its end, or 0 if it has no beats.
        clock: the clock of the `sync` domain.

    Members:
        received (in): the host's packets.
        packets (out): for the `Dispatcher`, which takes at most one byte in four cycles.
        between (in): the dispatcher is between two packets, and is not taking a byte.
        again (in): asks for the ROM to be played again, for as long as it is high.
        opened (in): a host has opened the link.
        busy (in): holds the ROM's next packet back, since a slow engine's queue is short.
        forget (out): a strobe that tells the engines to drop their pictures, before it plays again.
        playing (out): `packets` come from the ROM.
    """

    received: In(stream.Signature(8))
    packets: Out(stream.Signature(8))
    between: In(1)
    again: In(1)
    opened: In(1)
    busy: In(1)
    forget: Out(1)
    playing: Out(1, init=1)

    def __init__(self, *, rom: bytes, loop: int = 0, clock: Clock = USUAL_CLOCK) -> None:
        self._rom, self._loop, self._clock = rom, loop, clock
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.rom = rom = Memory(
            shape=8, depth=len(self._rom), init=self._rom, attrs={"rom_style": "block"}
        )
        reader = rom.read_port()
        fetched = delayed(m, reader.data, 1)
        byte, has_byte, run = Signal(8), Signal(), Signal(RUN)
        calm = Signal(_PAUSE_CYCLES.bit_length())
        left = Signal(8)  # of the packet's bytes
        in_packet, ends_run = delayed(m, left != 0, 1), delayed(m, run.count == 1, 1)

        m.d.comb += [
            self.packets.payload.eq(Mux(self.playing, byte, self.received.payload)),
            self.packets.valid.eq(Mux(self.playing, has_byte, self.received.valid)),
            self.received.ready.eq(self.packets.ready & ~self.playing),
        ]
        m.d.sync += self.forget.eq(0)
        others = ~self.playing & self.received.valid if self._loop else ~self.playing
        with m.If(in_packet | self.busy | others):
            m.d.sync += calm.eq(0)
        with m.Elif(~calm[-1]):
            m.d.sync += calm.eq(calm + 1)

        left_ms = self._count_down(m) if self._loop else None

        def after_fetch(state: str) -> None:
            """The states that wait for the ROM to follow its address."""
            with m.State(f"address for {state}"):
                m.next = f"data for {state}"
            with m.State(f"data for {state}"):
                m.next = state

        with m.FSM():
            after_fetch("run")
            with m.State("run"):
                m.d.sync += [run.eq(fetched), reader.addr.eq(reader.addr + 1)]
                m.next = "address for byte"
                with m.If(fetched == 0):
                    m.d.sync += [reader.addr.eq(self._loop)] * bool(self._loop)
                    m.next = "address for run" if self._loop else "last packet"
                if self._loop:
                    with m.If(fetched == BEAT):
                        m.next = "address for low byte"
            after_fetch("byte")
            with m.State("byte"):
                with m.If(in_packet | calm[-1]):
                    m.d.sync += [byte.eq(fetched), has_byte.eq(1)]
                    m.next = "offer"
            with m.State("offer"):
                with m.If(self.packets.ready):
                    m.d.sync += [
                        has_byte.eq(0),
                        calm.eq(0),
                        left.eq(Mux(in_packet, left, byte) - 1),
                        run.count.eq(run.count - 1),
                        reader.addr.eq(reader.addr + (ends_run | ~run.repeats)),
                    ]
                    m.next = "address for byte"
                    with m.If(ends_run):
                        m.next = "address for run"
            if left_ms is None:
                with m.State("last packet"):
                    m.d.sync += reader.addr.eq(0)
                    with m.If(calm[-1]):
                        m.d.sync += self.playing.eq(0)
                        m.next = "idle"
            else:
                after_fetch("low byte")
                with m.State("low byte"):
                    m.d.sync += byte.eq(fetched)
                    with m.If(calm[-1]):
                        m.d.sync += [self.playing.eq(0), calm.eq(0)]
                        m.d.sync += reader.addr.eq(reader.addr + 1)
                        m.next = "beat"
                with m.State("beat"):
                    with m.If(self.opened):
                        m.d.sync += [reader.addr.eq(0), left_ms.eq(-1)]
                        m.next = "idle"
                    # In that calm, a host's `OPEN` has taken effect.
                    with m.Elif(left_ms[-1] & calm[-1] & self.between):
                        m.d.sync += [self.playing.eq(1), left_ms.eq(Cat(byte, fetched))]
                        m.d.sync += reader.addr.eq(reader.addr + 1)
                        m.next = "address for run"
            with m.State("idle"):
                with m.If(self.again & self.between):
                    m.d.sync += [self.playing.eq(1), self.forget.eq(1)]
                    m.d.sync += [calm.eq(0)] * bool(self._loop)
                    m.next = "run"
        return m

    def _count_down(self, m: Module) -> Signal:
        """Counts to -1, also while the ROM plays, so that a loop does not drift."""
        cycles = round(self._clock.hz / 1000)
        watch = Stopwatch(m, longest_cycles=cycles)
        m.d.comb += watch.restart.eq(watch.after(cycles))
        left_ms = Signal(range(-1, LONGEST_BEAT_MS), init=-1)
        with m.If(watch.restart & ~left_ms[-1]):
            m.d.sync += left_ms.eq(left_ms - 1)
        return left_ms

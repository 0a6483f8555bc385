"""An 8N1 UART. A bit need not last a whole number of cycles: at 6 Mbaud it lasts 6.625."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..clock import USUAL_CLOCK, Clock
from ..protocol import FASTEST_BAUD
from ..timer import delayed

FRAME_BITS = 10


class Uart(wiring.Component):
    """Moves bytes between a serial line and the `sync` domain.

    Parameters:
        baud: the bit rate.
        clock: the clock of the `sync` domain.

    Members:
        rx (in): the line from the host, already synchronised to the clock.
        tx (out): the line to the host.
        received (out): the bytes from the host.
        to_send (in): the bytes for the host.

    Raises:
        ValueError: if `baud` is not from 1 to `protocol.FASTEST_BAUD`.
    """

    rx: In(1, init=1)
    tx: Out(1, init=1)
    received: Out(stream.Signature(8, always_ready=True))
    to_send: In(stream.Signature(8))

    def __init__(self, *, baud: int, clock: Clock = USUAL_CLOCK) -> None:
        if not 0 < baud <= FASTEST_BAUD:
            raise ValueError(f"baud must be from 1 to {FASTEST_BAUD}, not {baud}")
        self._bit_cycles = clock.hz / baud
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._receive(m)
        self._send(m)
        return m

    def _receive(self, m: Module) -> None:
        # The start edge is seen half a cycle late on average, and the count starts a cycle later.
        middles = [round((bit + 0.5) * self._bit_cycles - 1.5) for bit in range(1, 9)]
        elapsed = Signal(range(middles[-1] + 1))
        receiving = Signal()
        was_high = delayed(m, self.rx, 1)

        m.d.sync += self.received.valid.eq(0)
        with m.If(receiving):
            m.d.sync += elapsed.eq(elapsed + 1)
            with m.If(elapsed.matches(*middles)):
                m.d.sync += self.received.payload.eq(Cat(self.received.payload[1:], self.rx))
            # The stop bit is not waited for: at 12 Mbaud the next start could be missed.
            with m.If(elapsed == middles[-1]):
                m.d.sync += [receiving.eq(0), self.received.valid.eq(1)]
        with m.Else():
            # A byte starts at a falling edge, and not at a low level. One zero byte is then enough
            # to bring a receiver that is out of step back into step.
            m.d.sync += [receiving.eq(was_high & ~self.rx), elapsed.eq(0)]

    def _send(self, m: Module) -> None:
        ends = [round((bit + 1) * self._bit_cycles) - 1 for bit in range(FRAME_BITS)]
        elapsed = Signal(range(ends[-1] + 1))
        bits = Signal(8)
        sending = Signal()

        m.d.comb += self.to_send.ready.eq(~sending)
        with m.If(sending):
            m.d.sync += elapsed.eq(elapsed + 1)
            with m.If(elapsed.matches(*ends[:-1])):
                m.d.sync += Cat(self.tx, bits).eq(Cat(bits, 1))
            with m.If(elapsed == ends[-1]):
                m.d.sync += sending.eq(0)
        with m.Else():
            m.d.sync += [
                sending.eq(self.to_send.valid),
                self.tx.eq(~self.to_send.valid),
                bits.eq(self.to_send.payload),
                elapsed.eq(0),
            ]

"""The last stage before a chain's pins, which enforces the datasheet's timing."""

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..protocol import SLOWEST_HALF_PERIOD
from ..spec import ScanSpec
from ..timer import Stopwatch
from .row_guard import guard_rows
from .row_register import CHOICE

_SETTLE_CYCLES = 8


def chain_pins(lanes: int, row_lines: int = 0) -> wiring.Signature:
    """A chain's lines. `enable` is high to light the LEDs, and the I/O cell inverts it.

    A scanned chain also has `rows`: a binary address, or a high bit for the direct row that is on.
    """
    members = {"clk": Out(1), "latch": Out(1), "enable": Out(1), "sin": Out(lanes)}
    return wiring.Signature(members | ({"rows": Out(row_lines)} if row_lines else {}))


class Guard(wiring.Component):
    """Keeps a chain's pins within the datasheet's timing, whatever it is asked to do.

    A legal request reaches the pins one cycle later. An edge that would break a timing rule is
    dropped or delayed. One cycle is 25.2 ns, which meets tWCLK, tSETUP1 and tHOLD. Two cycles meet
    tWLAT and tSETUP2.

    The chips hold random bits at power-on. After a reset, the guard therefore flushes them: it
    shifts in zeros and latches them, and ignores all requests until it has finished.

    On a scanned chain, the row lines change only after ENABLE has been off for a while, and ENABLE
    then stays off until they have settled. A row that has been lit for too long goes dark until
    the next change.

    Parameters:
        lanes: the number of data lines.
        enable_cycles: the shortest ENABLE pulse. A shorter request is stretched to this length.
        flush_bits: the number of zeros in the flush, which must fill the longest lane.
        scan: the rows and their limits, or None.
        commands: whether LATCH may also be held high across CLOCK edges.

    Members:
        request (in): what the pins should do. `latch` needs to be high for only one cycle.
        row (in): with `scan`, the row that should be selected.
        powered (in): with `scan`, whether a direct row should be on at all.
        choice (in): with a flexible `scan`, its rows as `protocol.ROWS_FIELDS` describes them.
        hold (in): with `commands`, holds LATCH high. Like data, it changes only while CLOCK is low.
        pins (out): what the pins do.
        ready (out): high once the flush is over.
        row_ready (out): high while the row that was asked for is selected and has settled.

    Raises:
        ValueError: if `enable_cycles` is less than 2, or `flush_bits` is less than 1.
    """

    def __init__(
        self,
        *,
        lanes: int,
        enable_cycles: int,
        flush_bits: int,
        scan: ScanSpec | None = None,
        commands: bool = False,
    ) -> None:
        if enable_cycles < 2 or flush_bits < 1:
            raise ValueError(f"{enable_cycles=} must be 2 or more, and {flush_bits=} 1 or more")
        self._enable_cycles = enable_cycles
        self._flush_cycles = flush_bits * 2 * SLOWEST_HALF_PERIOD
        self._scan, self._commands = scan, commands
        super().__init__(
            {
                "request": In(chain_pins(lanes)),
                **({"row": In(range(scan.rows)), "powered": In(1)} if scan else {}),
                **({"choice": In(CHOICE.size)} if scan and scan.flexible else {}),
                **({"hold": In(1)} if commands else {}),
                "pins": Out(chain_pins(lanes, len(scan.pins) if scan else 0)),
                "ready": Out(1),
                "row_ready": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request, pins = self.request, self.pins

        # The wiring's speed is unknown at power-on, so the flush runs at the slowest clock.
        flush = Stopwatch(m, longest_cycles=self._flush_cycles + SLOWEST_HALF_PERIOD)
        flushed = flush.after(self._flush_cycles + _SETTLE_CYCLES)
        flush_clk = flush.count[SLOWEST_HALF_PERIOD.bit_length() - 1]
        flush_latched = Signal()
        m.d.sync += flush_latched.eq(flushed)
        with m.If(flush_latched & (flush.count & 2 * _SETTLE_CYCLES).any()):
            m.d.sync += self.ready.eq(1)

        wants_clk = Mux(self.ready, request.clk, flush_clk)
        wants_latch = Mux(self.ready, request.latch, flushed & ~flush_latched)
        pulse, held = (Signal(), Signal()) if self._commands else (pins.latch, Const(0))
        clk_was, latch_was = Signal(), Signal()
        m.d.sync += [clk_was.eq(pins.clk), latch_was.eq(pulse)]

        clk = Signal()
        m.d.comb += clk.eq(wants_clk & ~pulse & ~latch_was)
        pulses = Mux(pulse, ~latch_was, wants_latch & ~clk & ~pins.clk & ~clk_was & ~held)
        m.d.sync += [pins.clk.eq(clk), pulse.eq(pulses)]
        if self._commands:
            holds = Mux(clk, held, self.hold & self.ready)
            m.d.sync += [held.eq(holds), pins.latch.eq(pulses | holds)]
        with m.If(~clk & self.ready):
            m.d.sync += pins.sin.eq(request.sin)

        lit = Stopwatch(m, longest_cycles=self._enable_cycles)
        too_narrow = pins.enable & ~lit.after(self._enable_cycles)
        m.d.comb += lit.restart.eq(~pins.enable)
        may_light = self.ready
        if self._scan:
            may_light &= guard_rows(
                m,
                self._scan,
                row=self.row,
                powered=self.powered & self.ready,
                enable=pins.enable,
                lines=pins.rows,
                choice=CHOICE(self.choice) if self._scan.flexible else None,
                ready=self.row_ready,
            )
        m.d.sync += pins.enable.eq(request.enable & may_light | too_narrow)
        return m

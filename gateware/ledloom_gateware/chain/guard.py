"""The last stage before a chain's pins, which enforces the datasheet's timing."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..protocol import SLOWEST_HALF_PERIOD, TIMER_BIAS
from ..spec import ScanSpec
from ..timer import Stopwatch
from .row_guard import guard_rows
from .row_register import CHOICE
from .shifter import HALF_PERIOD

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
    dropped or delayed. CLOCK is high or low for at least the `pace`. LATCH's width, and the rest on
    each side of it, are a cycle more. The quickest pace is one cycle, or 25.2 ns, which just meets
    tWCLK, tWLAT and tSETUP2. At any other, the shortest ENABLE pulse also has a cycle to spare.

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
        pace (in): in cycles, less `TIMER_BIAS`. It is the quickest unless it is driven.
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
                "pace": In(HALF_PERIOD, init=-1),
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
        # One timer serves for it, and later for each ENABLE pulse.
        flush_cycles = self._flush_cycles + 4 * SLOWEST_HALF_PERIOD
        timer = Stopwatch(m, longest_cycles=max(flush_cycles, self._enable_cycles))
        m.d.comb += timer.restart.eq(self.ready & ~pins.enable)
        flushed = timer.after(self._flush_cycles + _SETTLE_CYCLES)
        flush_clk = timer.count[SLOWEST_HALF_PERIOD.bit_length() - 1]
        pulse = Signal(name="pulse") if self._commands else pins.latch
        held = Signal(name="held") if self._commands else Const(0)
        rested = Signal(init=1)
        rested_longer = Signal()
        latch_was = Signal()
        flush_latched = Signal()
        m.d.sync += [
            latch_was.eq(pulse | latch_was & ~rested),
            flush_latched.eq(flush_latched | pulse),
            self.ready.eq(self.ready | flush_latched & ~latch_was),
        ]

        wants_clk = Mux(self.ready, request.clk, flush_clk & ~flushed)
        wants_latch = Mux(self.ready, request.latch, flushed & ~flush_latched)
        clk = Signal()
        m.d.comb += clk.eq(Mux(rested, wants_clk & ~pulse & ~latch_was, pins.clk))
        pulses = Mux(rested_longer, wants_latch & ~pulse & ~clk & ~pins.clk & ~held, pulse)
        m.d.sync += [pins.clk.eq(clk), pulse.eq(pulses)]
        moves = (clk != pins.clk) | (pulses != pulse)
        if self._commands:
            holds = Mux(clk | ~rested, held, self.hold & self.ready)
            m.d.sync += [held.eq(holds), pins.latch.eq(pulses | holds)]
            moves |= holds != held
        self._time_rests(m, moves, rested, rested_longer)
        with m.If(~clk & self.ready):
            m.d.sync += pins.sin.eq(request.sin)

        wide_enough = timer.after(self._enable_cycles)
        wider = Signal()
        m.d.sync += wider.eq(pins.enable & wide_enough)
        too_narrow = pins.enable & ~Mux(self.pace[-1], wide_enough, wider)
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

    def _time_rests(self, m: Module, moves: Value, rested: Signal, rested_longer: Signal) -> None:
        """`rested` rises one pace after an edge `moves`, and `rested_longer` a cycle later."""
        rest = Signal(range(SLOWEST_HALF_PERIOD))
        mark = Mux(self.ready, self.pace[:-1], SLOWEST_HALF_PERIOD - TIMER_BIAS)
        m.d.sync += rested_longer.eq(rested & ~moves)
        with m.If(rested):
            m.d.sync += [rest.eq(0), rested.eq(~moves | self.ready & self.pace[-1])]
        with m.Else():
            m.d.sync += [rest.eq(rest + 1), rested.eq(rest & mark == mark)]

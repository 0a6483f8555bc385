"""Runs queued I2C jobs, and logs how each ended."""

from collections.abc import Iterator
from contextlib import contextmanager

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out

from ..clock import USUAL_CLOCK, Clock
from ..protocol import I2C_JOB_FIELDS, I2C_QUEUE_BYTES, I2cLog
from ..timer import Stopwatch, delayed
from .wire import BUS, I2cWire, Symbol

JOB = data.StructLayout(I2C_JOB_FIELDS)
# A target that holds SDA low lets go within nine clocks, or never.
_CLEARING_CLOCKS = 9
_ACKNOWLEDGE_BIT = 8
# SDB's rise resets an IS31FL3746A's I2C logic. Its datasheet gives no time for that.
_SDB_QUIET_NS = 10_000


class I2cEngine(wiring.Component):
    """An I2C controller that runs a queue of jobs, and drives the chips' SDB pins.

    A job is one transfer, or one change of an SDB pin. Its outcome goes to the log. If a target
    holds SDA low before a transfer, the engine first clocks it up to nine times to free it.

    Parameters:
        hz: the bus speed.
        sdb_pins: the number of shutdown pins.
        clock: the clock of the `sync` domain.

    Members:
        jobs (in): bytes as `protocol.I2C_JOB_FIELDS` describes. They must arrive faster than the
            bus takes them, and at most `I2C_QUEUE_BYTES` may be waiting.
        log (out): entries as `protocol.I2cLog` describes.
        blank (in): holds every SDB pin low, for as long as it is high.
        forget (in): a strobe after which every SDB pin stays low until a job raises it.
        bus (out): the open-drain lines. Its inputs must come through two registers.
        sdb (out): the shutdown pins, which change only while the bus is idle.
        busy (out): a job is queued or running.

    Raises:
        ValueError: if `hz` is not one of `protocol.I2C_SPEEDS_HZ`.
    """

    def __init__(self, *, hz: int, sdb_pins: int = 0, clock: Clock = USUAL_CLOCK) -> None:
        self._wire = I2cWire(hz=hz, clock=clock)
        self._sdb_quiet_cycles = clock.cycles_at_least(_SDB_QUIET_NS)
        super().__init__(
            {
                "jobs": In(stream.Signature(8, always_ready=True)),
                "log": Out(stream.Signature(8)),
                "blank": In(1),
                "forget": In(1),
                "bus": Out(BUS),
                "sdb": Out(sdb_pins),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.wire = wire = self._wire
        m.submodules.queue = queue = SyncFIFOBuffered(width=8, depth=I2C_QUEUE_BYTES + 1)
        wiring.connect(m, wire.bus, wiring.flipped(self.bus))
        m.d.comb += [queue.w_data.eq(self.jobs.payload), queue.w_en.eq(self.jobs.valid)]

        # The queue's head, one register away from its block RAM.
        head, has_head = Signal(8), Signal()
        m.d.comb += queue.r_en.eq(~has_head)
        with m.If(~has_head):
            m.d.sync += [head.eq(queue.r_data), has_head.eq(queue.r_rdy)]

        job = Signal(JOB)
        writes, reads, acknowledged = Signal(8), Signal(8), Signal(8)
        outcome = Signal(range(len(I2cLog)))
        sdb = Signal.like(self.sdb)
        byte, bit = Signal(8), Signal(range(_CLEARING_CLOCKS + 1))
        reading, restarting = Signal(), Signal()
        more_writes, more_reads = delayed(m, writes != 0, 1), delayed(m, reads != 0, 1)
        restart_is_due = delayed(m, (writes == 1) & (reads != 0), 1)
        succeeded = delayed(m, outcome == I2cLog.DONE, 1)

        wanted_sdb = Mux(self.blank, 0, sdb)
        sdb_is_due = delayed(m, self.sdb != wanted_sdb, 1)
        quiet = Stopwatch(m, longest_cycles=2 * self._sdb_quiet_cycles)
        quiet_before, quiet_after = (
            quiet.after(self._sdb_quiet_cycles),
            quiet.after(2 * self._sdb_quiet_cycles),
        )

        with m.If(wire.symbols.ready):
            m.d.sync += wire.symbols.valid.eq(0)
        with m.If(self.log.ready):
            m.d.sync += self.log.valid.eq(0)

        def send(symbol: Symbol | Value, *, then: str) -> None:
            m.d.sync += [wire.symbols.payload.eq(symbol), wire.symbols.valid.eq(1)]
            m.next = then

        def take(into: Value, *, then: str) -> None:
            with m.If(has_head):
                m.d.sync += [into.eq(head), has_head.eq(0)]
                m.next = then

        def log(value: Value | int, *, then: str) -> None:
            with m.If(~self.log.valid):
                m.d.sync += [self.log.payload.eq(value), self.log.valid.eq(1)]
                m.next = then

        def stop(why: I2cLog) -> None:
            m.d.sync += outcome.eq(why)
            send(Symbol.STOP, then="stop")

        @contextmanager
        def after_symbol(state: str) -> Iterator[None]:
            with m.State(state):
                with m.If(wire.done & wire.timed_out):
                    m.d.sync += outcome.eq(I2cLog.SCL_STUCK)
                    m.next = "discard"
                with m.Elif(wire.done):
                    yield

        with m.FSM() as fsm:
            with m.State("idle"):
                m.d.sync += Cat(acknowledged, bit, reading, restarting).eq(0)
                with m.If(sdb_is_due):
                    m.next = "set sdb"
                with m.Else():
                    take(job, then="count writes")
            with m.State("set sdb"):
                with m.If(quiet_before):
                    m.d.sync += self.sdb.eq(wanted_sdb)
                    m.next = "after sdb"
            with m.State("after sdb"):
                with m.If(quiet_after):
                    m.next = "idle"

            with m.State("count writes"):
                take(writes, then="count reads")
            with m.State("count reads"):
                take(reads, then="begin")
            with m.State("begin"):
                m.d.sync += outcome.eq(I2cLog.DONE)
                with m.If(job.chained & ~succeeded):
                    m.d.sync += outcome.eq(I2cLog.SKIPPED)
                    m.next = "discard"
                with m.Elif(job.sdb):
                    for index, level in enumerate(sdb):
                        with m.If(job.sdb_index == index):
                            m.d.sync += [level.eq(job.sdb_level), acknowledged[0].eq(~level)]
                    m.next = "discard"
                with m.Else():
                    send(Symbol.START, then="start")

            with after_symbol("start"):
                m.d.sync += bit.eq(bit + 1)
                with m.If(wire.sda):
                    m.next = "load"
                with m.Elif(restarting | (bit == _CLEARING_CLOCKS)):
                    stop(I2cLog.SDA_STUCK)
                with m.Else():
                    send(Symbol.START, then="start")
            with m.State("load"):
                m.d.sync += bit.eq(0)
                with m.If(has_head):
                    m.d.sync += writes.eq(writes - 1)
                take(byte, then="send bit")
            with m.State("send bit"):
                with m.If(bit == _ACKNOWLEDGE_BIT):
                    send(Cat(~(reading & more_reads), 0), then="acknowledge")
                with m.Else():
                    send(Cat(byte[-1] | reading, 0), then="bit")
            with after_symbol("bit"):
                m.d.sync += [byte.eq(Cat(wire.sda, byte)), bit.eq(bit + 1)]
                m.next = "send bit"
                # A line that is stuck low would otherwise acknowledge everything.
                with m.If(~reading & byte[-1] & ~wire.sda):
                    stop(I2cLog.SDA_STUCK)
            with after_symbol("acknowledge"):
                with m.If(reading):
                    m.next = "log data"
                with m.Elif(wire.sda):
                    stop(I2cLog.REFUSED)
                with m.Else():
                    m.d.sync += acknowledged.eq(acknowledged + 1)
                    m.next = "next byte"
            with m.State("log data"):
                log(I2cLog.DATA, then="log byte")
            with m.State("log byte"):
                log(byte, then="next byte")
            with m.State("next byte"):
                m.d.sync += bit.eq(0)
                with m.If(restart_is_due):
                    m.d.sync += restarting.eq(1)
                    send(Symbol.START, then="start")
                with m.Elif(more_writes):
                    m.next = "load"
                with m.Elif(more_reads):
                    m.d.sync += [reading.eq(1), reads.eq(reads - 1)]
                    m.next = "send bit"
                with m.Else():
                    stop(I2cLog.DONE)
            with after_symbol("stop"):
                with m.If(~wire.sda):
                    m.d.sync += outcome.eq(I2cLog.SDA_STUCK)
                m.next = "discard"

            with m.State("discard"):
                with m.If(more_writes):
                    with m.If(has_head):
                        m.d.sync += writes.eq(writes - 1)
                    take(byte, then="recount")
                with m.Else():
                    log(outcome, then="log count")
            with m.State("recount"):
                m.next = "discard"
            with m.State("log count"):
                log(acknowledged, then="idle")

        with m.If(self.forget):
            m.d.sync += sdb.eq(0)
        m.d.comb += quiet.restart.eq(fsm.ongoing("idle"))
        m.d.sync += self.busy.eq(~fsm.ongoing("idle") | has_head | queue.r_rdy | self.log.valid)
        return m

"""Finds packets in the byte stream, and passes on only those whose CRC-32 is right."""

from amaranth import Module, Mux, ResetInserter, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..protocol import CRC_BYTES, HEADER_BYTES, RING_BYTES
from ..timer import delayed


class Receiver(wiring.Component):
    """Undoes COBS into a ring, and takes back whatever turns out not to be a packet.

    Members:
        line: bytes from the link, at least 5 cycles apart. Zero ends a packet.
        packets: each good packet with its CRC, after a byte that counts them and itself.
        good: a strobe for each good packet.
        bad_packets: how many were corrupt or found the ring full.
    """

    line: In(stream.Signature(8, always_ready=True))
    packets: Out(stream.Signature(8))
    good: Out(1)
    bad_packets: Out(8)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        started, spoilt = Signal(), Signal()
        # A reset is free in an iCE40's cells, where the CRC's own `start` costs a LUT a bit.
        m.submodules.crc = crc = ResetInserter(~started)(CRC32_ETHERNET(data_width=8).create())
        m.submodules.ring = ring = Memory(shape=8, depth=RING_BYTES, init=[])
        writer, reader = ring.write_port(), ring.read_port()
        tail, head, cursor = (Signal(range(RING_BYTES), name=n) for n in ("tail", "head", "cursor"))

        byte = Signal(8)
        is_zero = Signal()
        with m.If(self.line.valid):
            m.d.sync += [byte.eq(self.line.payload), is_zero.eq(self.line.payload == 0)]
        arrived = delayed(m, self.line.valid, 1)

        # Each COBS code stands for a zero. The first has none, so it saves the count's place.
        run = Signal(8)
        length = Signal(9)
        decoded = Signal(8)
        at_code, full, intact = Signal(), Signal(), Signal()
        append, reject = Signal(), Signal()
        m.d.sync += [
            at_code.eq(run == 1),
            full.eq((cursor + 1)[:-1] == tail),
            intact.eq(
                delayed(m, crc.match_detected, 1)
                & delayed(m, length > HEADER_BYTES + CRC_BYTES, 1)
                & at_code
                & ~spoilt
            ),
            append.eq(0),
            crc.valid.eq(0),
            self.good.eq(0),
            reject.eq(0),
        ]
        with m.If(length[-1]):
            m.d.sync += spoilt.eq(1)
        with m.If(arrived & is_zero):
            m.d.sync += [
                self.good.eq(started & intact),
                reject.eq(started & ~intact),
                decoded.eq(length),
                started.eq(0),
                spoilt.eq(0),
                length.eq(0),
            ]
        with m.Elif(arrived):
            is_code = at_code | ~started
            m.d.sync += [
                run.eq(Mux(is_code, byte, run - 1)),
                decoded.eq(Mux(is_code, 0, byte)),
                append.eq(~full),
                crc.valid.eq(started),
                started.eq(1),
                length.eq(length + 1),
            ]
            with m.If(full):
                m.d.sync += spoilt.eq(1)
        m.d.comb += [
            crc.data.eq(decoded),
            writer.addr.eq(Mux(append, cursor, head)),
            writer.data.eq(decoded),
            writer.en.eq(append | self.good),
        ]

        with m.If(append):
            m.d.sync += cursor.eq(cursor + 1)
        with m.If(self.good):
            m.d.sync += head.eq(cursor)
        with m.If(reject):
            m.d.sync += [cursor.eq(head), self.bad_packets.eq(self.bad_packets + 1)]

        taken = self.packets.valid & self.packets.ready
        m.d.comb += [reader.addr.eq(tail), self.packets.payload.eq(reader.data)]
        m.d.sync += self.packets.valid.eq((tail != head) & ~taken)
        with m.If(taken):
            m.d.sync += tail.eq(tail + 1)
        return m

"""Answers polls. A reply holds only the present state, so the host can replace a lost one."""

from amaranth import Array, Cat, Const, Module, Mux, ResetInserter, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC16_IBM_3740
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from .. import protocol
from ..protocol import Op
from .dispatcher import COMMAND, decode

STATUS = data.StructLayout(protocol.STATUS_FIELDS)
POLL = data.StructLayout(protocol.POLL_FIELDS)


class Reporter(wiring.Component):
    """Answers each poll with the status, the requested bytes of the mailbox and a CRC-16.

    The mailbox is a memory that holds the I2C log, the host's notes and the gateware's identity.
    If several polls arrive during a reply, only the last of them is answered.

    Parameters:
        identity: the bytes that the mailbox holds from `IDENTITY_ADDRESS` on.

    Members:
        command (in): the commands from the `Dispatcher`.
        number (in): the current packet's sequence number, which a reply repeats as its token.
        status (in): what to report. The reporter fills in `token`, `version` and `log_end` itself.
        polled_chain (out): the target of the newest poll.
        log (in): bytes to append to the I2C log.
        symbols (out): the encoded reply, for the link to send.

    Raises:
        ValueError: if `identity` does not fit in the mailbox.
    """

    command: In(COMMAND)
    number: In(8)
    status: In(STATUS)
    polled_chain: Out(range(protocol.MOST_CHAINS))
    log: In(stream.Signature(8))
    symbols: Out(stream.Signature(8))

    def __init__(self, *, identity: bytes) -> None:
        if len(identity) > protocol.MAILBOX_BYTES - protocol.IDENTITY_ADDRESS:
            raise ValueError(f"an identity of {len(identity)} bytes does not fit in the mailbox")
        self._contents = bytes(protocol.IDENTITY_ADDRESS) + identity
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        idle = Signal()
        m.submodules.crc = crc = ResetInserter(idle)(CRC16_IBM_3740(data_width=8).create())
        # To some Verilog tools, `mailbox` is SystemVerilog's built-in class.
        m.submodules.mailbox_ram = mailbox = Memory(
            shape=8, depth=protocol.MAILBOX_BYTES, init=self._contents
        )
        writer, reader = mailbox.write_port(), mailbox.read_port()

        log_end = Signal(range(protocol.PAGE_BYTES))
        note = decode(m, self.command, self.command.byte, Op.NOTE)
        note_address = protocol.NOTES_ADDRESS | self.command.address & (protocol.NOTES_BYTES - 1)
        m.d.comb += [
            self.log.ready.eq(~note),
            writer.addr.eq(Mux(note, note_address, log_end)),
            writer.data.eq(Mux(note, self.command.word[8:], self.log.payload)),
            writer.en.eq(note | self.log.valid),
        ]
        with m.If(self.log.valid & self.log.ready):
            m.d.sync += log_end.eq(log_end + 1)

        token, poll, asked = Signal(8), Signal(POLL), Signal()
        status = Signal(STATUS)
        m.d.comb += [
            status.eq(self.status),
            status.version.eq(protocol.VERSION),
            status.log_end.eq(log_end),
        ]
        status_bytes = Array(
            status.as_value().word_select(index, 8) for index in range(protocol.STATUS_BYTES)
        )

        byte = Signal(8)
        index = Signal(range(protocol.STATUS_BYTES + 1))
        left = Signal(range(protocol.PAGE_BYTES))
        crc_bytes_sent = Signal(range(3))
        status_byte, in_status, in_mailbox = Signal(8), Signal(), Signal()
        m.d.sync += [
            status_byte.eq(status_bytes[index]),
            in_status.eq(index != protocol.STATUS_BYTES),
            in_mailbox.eq(left != 0),
            crc.valid.eq(0),
        ]
        m.d.comb += crc.data.eq(byte)

        def send(symbol: object, then: str) -> None:
            m.d.comb += [self.symbols.payload.eq(symbol), self.symbols.valid.eq(1)]
            with m.If(self.symbols.ready):
                m.next = then

        with m.FSM():
            with m.State("idle"):
                m.d.comb += idle.eq(1)
                m.d.sync += [
                    byte.eq(token),
                    index.eq(1),
                    reader.addr.eq(poll.address),
                    left.eq(poll.units * protocol.POLL_UNIT_BYTES),
                    crc_bytes_sent.eq(0),
                ]
                with m.If(asked):
                    m.d.sync += [asked.eq(0), crc.valid.eq(1)]
                    m.next = "high nibble"
            with m.State("high nibble"):
                send(Cat(Const(0, 1), byte[4:]) | protocol.SYMBOL_NIBBLE, then="low nibble")
            with m.State("low nibble"):
                send(Cat(Const(0, 1), byte[:4]) | protocol.SYMBOL_NIBBLE, then="fetch")
            with m.State("fetch"):
                m.next = "high nibble"
                with m.If(in_status):
                    m.d.sync += [byte.eq(status_byte), index.eq(index + 1), crc.valid.eq(1)]
                with m.Elif(in_mailbox):
                    m.d.sync += [
                        byte.eq(reader.data),
                        reader.addr[:8].eq(reader.addr[:8] + 1),
                        left.eq(left - 1),
                        crc.valid.eq(1),
                    ]
                with m.Elif(crc_bytes_sent != 2):
                    m.d.sync += [
                        byte.eq(Mux(crc_bytes_sent[0], crc.crc[:8], crc.crc[8:])),
                        crc_bytes_sent.eq(crc_bytes_sent + 1),
                    ]
                with m.Else():
                    m.next = "end"
            with m.State("end"):
                send(protocol.SYMBOL_END, then="idle")

        with m.If(decode(m, self.command, self.command.end, Op.POLL)):
            m.d.sync += [
                asked.eq(1),
                token.eq(self.number),
                poll.eq(self.command.address),
                self.polled_chain.eq(self.command.target),
            ]
        return m

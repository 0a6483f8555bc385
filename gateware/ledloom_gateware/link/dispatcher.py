"""Takes checked packets in sequence, and plays them to the engines as commands."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..protocol import CRC_BYTES, Op
from ..timer import delayed

COMMAND = wiring.Signature(
    {
        "op": Out(4),
        "target": Out(4),
        "address": Out(16),  # the packet's argument, then the address of each payload byte
        "word": Out(16),  # the last two payload bytes; like `address`, held for four cycles
        "byte": Out(1),  # a strobe for each payload byte
        "end": Out(1),  # a strobe at the end of the packet
    }
)


def is_for(command: wiring.PureInterface, op: Op, target: int | None = None) -> Value:
    chosen = command.op == op
    return chosen if target is None else chosen & (command.target == target)


def decode(
    m: Module, command: wiring.PureInterface, strobe: Value, op: Op, target: int | None = None
) -> Value:
    """`strobe` a cycle later, if the command is `op` for `target`."""
    return delayed(m, strobe & is_for(command, op, target), 1)


class Dispatcher(wiring.Component):
    """Turns packets into commands, and drops those that are out of sequence.

    Every engine sees every command, and picks out its own with `decode`. `POLL` and `OPEN` are
    always accepted. Any other packet is accepted only after an `OPEN`, and only if it has the
    expected sequence number, so a packet that the host sends twice takes effect once.

    Members:
        packets (in): the checked packets from the `Receiver`.
        command (out): the commands, with at most one payload byte in every four cycles.
        stall (in): stops the dispatcher from taking bytes, for as long as it is high.
        number (out): the sequence number of the current packet.
        expected (out): the sequence number that will be accepted next.
        opened (out): an `OPEN` has come since the reset.
        own (in): the packets are the board's own. Each is accepted, and `opened` falls.
        between (out): it is between two packets, and takes no byte in this cycle.
        untouched (out): no numbered packet has been accepted since the board's own.
    """

    packets: In(stream.Signature(8))
    command: Out(COMMAND)
    stall: In(1)
    number: Out(8)
    expected: Out(8)
    opened: Out(1)
    own: In(1)
    between: Out(1)
    untouched: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        command = self.command

        phase = Signal(2)
        m.d.sync += [phase.eq(phase + 1), self.packets.ready.eq((phase == 0) & ~self.stall)]
        byte = delayed(m, self.packets.payload, 1)
        fresh = delayed(m, self.packets.valid & self.packets.ready, 1)

        # The count includes its own byte, so `left` is one more than the bytes to come.
        left = Signal(8)
        in_payload = delayed(m, left > CRC_BYTES + 1, 1)
        at_last = delayed(m, left == 2, 1)
        in_turn = delayed(m, self.opened & (self.number == self.expected), 1)
        unnumbered = delayed(m, command.op.matches(Op.POLL, Op.OPEN), 1)
        is_welcome = unnumbered | in_turn | self.own
        accepted, past_first = Signal(), Signal()

        m.d.sync += [command.byte.eq(0), command.end.eq(0)]
        with m.If(fresh):
            m.d.sync += left.eq(left - 1)
            with m.FSM() as fsm:
                with m.State("count"):
                    m.d.sync += [left.eq(byte), past_first.eq(0)]
                    m.next = "number"
                with m.State("number"):
                    m.d.sync += self.number.eq(byte)
                    m.next = "operation"
                with m.State("operation"):
                    m.d.sync += Cat(command.target, command.op).eq(byte)
                    m.next = "argument low"
                with m.State("argument low"):
                    m.d.sync += [command.address[:8].eq(byte), accepted.eq(is_welcome)]
                    m.next = "argument high"
                with m.State("argument high"):
                    m.d.sync += command.address[8:].eq(byte)
                    with m.If(accepted & ~unnumbered):
                        m.d.sync += [self.expected.eq(self.expected + 1), self.untouched.eq(0)]
                    m.next = "rest"
                with m.State("rest"):
                    with m.If(in_payload):
                        m.d.sync += [
                            command.word.eq(Cat(command.word[8:], byte)),
                            command.byte.eq(accepted),
                            past_first.eq(1),
                        ]
                        with m.If(past_first):
                            m.d.sync += command.address.eq(command.address + 1)
                    with m.If(at_last):
                        m.d.sync += command.end.eq(accepted)
                        m.next = "count"

        with m.If(decode(m, command, command.end, Op.OPEN)):
            m.d.sync += self.opened.eq(1)
        with m.If(self.own):
            m.d.sync += [self.opened.eq(0), self.untouched.eq(1)]
        m.d.comb += self.between.eq(fsm.ongoing("count") & (phase == 0))
        return m

"""Turns the LEDs off while the host is silent."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .link.dispatcher import COMMAND
from .protocol import NEW_HOST, Op
from .timer import Stopwatch, delayed

# Long enough for every engine to have dropped its picture.
_FORGETTING_CYCLES = 3


class Watchdog(wiring.Component):
    """Blanks the LEDs when no good packet has come for a set time.

    A host that had only paused gets its picture back with its next command. A new host, which
    marks its first packets with `NEW_HOST`, finds the LEDs off.

    Parameters:
        cycles: how long the host may be silent.

    Members:
        command (in): the commands from the `Dispatcher`.
        heard (in): a strobe for each good packet.
        expired (out): high from the time-out until the next good packet.
        blank (out): high from the time-out until the next command has ended.
        forget (out): a strobe that tells the engines to drop their pictures. It comes before
            `blank` falls, if that command is from a new host.
    """

    command: In(COMMAND)
    heard: In(1)
    expired: Out(1)
    blank: Out(1)
    forget: Out(1)

    def __init__(self, *, cycles: int) -> None:
        self._cycles = cycles
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        silence = Stopwatch(m, longest_cycles=self._cycles)
        m.d.comb += silence.restart.eq(self.heard)
        expired = silence.after(self._cycles)
        m.d.comb += self.expired.eq(expired)

        command, is_new = self.command, Signal()
        m.d.sync += [
            is_new.eq(command.op.matches(Op.POLL, Op.OPEN) & (command.target == NEW_HOST)),
            self.forget.eq(self.blank & command.end & is_new),
            self.blank.eq(expired | self.blank & ~delayed(m, command.end, _FORGETTING_CYCLES)),
        ]
        return m

"""Giving out a board's pins: those that the rig names first, then the rest in order."""

import enum
import re
from collections.abc import Iterable, Mapping

from ledloom_gateware.spec import Drive, Pad

from ..parsing.table import Table, Value, suggest
from .board import Board, pin_name

_LINK_INPUTS = ("uart_rx", "spi_sck", "spi_copi", "spi_cs_n")
_PULLED_UP = ("uart_rx", "spi_cs_n")


class Turn(enum.IntEnum):
    """When a signal gets a free pin. People have soldered to these, so the order is fixed.

    A new signal moves no pin of an earlier turn. It does move those after it in its own turn:
    adding a `serial_out` moves the `sdb` pin of a later device.
    """

    FIRST = enum.auto()
    OPTIONAL = enum.auto()
    LAST = enum.auto()


def is_named(value: Value) -> bool:
    return value.raw is not True and str(value.raw).strip().lower() != "auto"


def _fold(label: str) -> str:
    return re.sub(r"[\s:._-]+", ".", label.strip().upper())


class Pinout:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._sockets: dict[str, str] = {}  # the signal that each of their pins is meant for
        self._pins: dict[str, str | None] = {}
        self._turns: dict[str, Turn] = {}
        self._named: dict[str, Value] = {}  # by the pin
        self._configuration: dict[str, str] = {}  # the link's signal on each pin that loads

    @property
    def spare(self) -> int:
        return len(self._board.header) - len(self._pins)

    def want(self, signal: str, value: Value | None, turn: Turn = Turn.FIRST) -> None:
        """Ask for a pin: `value` if that names one, and otherwise the next that is free."""
        self._pins[signal] = None
        self._turns[signal] = turn
        if not (value and is_named(value)):
            return
        pin = self._find(value)
        for other, taken in self._pins.items():
            if taken == pin:
                label = f" ({label})" if (label := self._board.header[pin]) != pin else ""
                value.fail(
                    f"pin {pin}{label} is used twice, for {other} and for {signal}; "
                    "give one of them another"
                )
        self._pins[signal], self._named[pin] = pin, value

    def prefer(self, pins: Mapping[str, str]) -> None:
        """The host loads the FPGA through these pins, so they are for these signals alone."""
        self._configuration = {pin: signal for signal, pin in pins.items()}
        self._sockets |= {pin: signal for signal, pin in pins.items() if pin in self._board.header}

    def plug_in(self, device: str, socket: Mapping[str, str]) -> list[str]:
        """Give the socket's pins to the device by default, unless it is taken or wired otherwise.

        The result is the socket's spare address pins. Panels ground those lines, so they must be
        held low. Other devices get the socket's remaining pins only last.
        """
        is_free = self._sockets.keys().isdisjoint(socket.values())
        if not is_free or self._pins[f"{device} clk"] not in (None, socket["clk"]):
            return []
        self._sockets |= {pin: f"{device} {signal}" for signal, pin in socket.items()}
        spare = {
            signal: pin
            for pin, signal in self._sockets.items()
            if signal.startswith(f"{device} row")
            and signal not in self._pins
            and pin not in self._pins.values()
        }
        self._pins |= spare
        self._turns |= dict.fromkeys(spare, Turn.FIRST)
        return list(spare.values())

    def settle(self) -> dict[str, str]:
        """The pin of every signal. `spare` must not be negative."""
        pins = dict(self._pins)
        for pin, signal in self._sockets.items():
            if signal in pins and pin not in pins.values():
                pins[signal] = pins[signal] or pin
        header = sorted(self._board.header, key=lambda pin: pin in self._sockets)
        free = (pin for pin in header if pin not in pins.values())
        in_turn = sorted(pins, key=self._turns.__getitem__)
        return {signal: pins[signal] or next(free) for signal in in_turn}

    def refuse_unsuitable(self, pads: Iterable[Pad], root: Table) -> None:
        """Fail if a pin cannot do its job. Pins that were given out are blamed on `root`."""
        board, fpga, blocked = self._board, self._board.fpga, 0
        # A PLL whose clock comes from elsewhere takes over the input of its own pad.
        pll_pads = () if board.oscillator_pin in fpga.pll_pads else fpga.pll_pads
        for pad in pads:
            only_reads = pad.drive is Drive.INPUT or pad.name in _LINK_INPUTS
            reads = only_reads or pad.drive is Drive.OPEN_DRAIN
            blame = self._named.get(pad.pin, root)
            if pad.pin in fpga.sinks and not reads:
                blame.fail(f"pin {pad.pin} can only pull down; give {pad.name} another")
            if pad.pin in fpga.sinks and (pad.drive is Drive.INPUT or pad.name in _PULLED_UP):
                blame.fail(f"pin {pad.pin} has no pull-up; give {pad.name} another")
            if (signal := self._configuration.get(pad.pin, pad.name)) != pad.name:
                blame.fail(
                    f"with `load`, pin {pad.pin} is wired to the host as {signal}; "
                    f"give {pad.name} another"
                )
            if reads and pad.pin in pll_pads and (blocked := blocked + 1) == fpga.plls:
                blame.fail(
                    f"the PLL takes the input of pin {pad.pin}; give {pad.name} another, or put "
                    "the oscillator on this one"
                )

    def _find(self, value: Value) -> str:
        header = self._board.header
        name = value.text() if isinstance(value.raw, str) else pin_name(value)
        for pin, label in (*header.items(), *self._board.other_labels.items()):
            if _fold(name) in (pin, _fold(label)):
                return pin
        if _fold(name) == self._board.oscillator_pin and header.keys() == {*header.values()}:
            value.fail(f"pin {name} is used twice, also for the oscillator; choose another")
        known = list(header if name.isdigit() else header.values())
        cure = f"choose from {', '.join(known)}" if name.isdigit() else suggest(name, known)
        value.fail(f"the {self._board.name} has no free pin {name!r}; {cure}")

"""The rig's `board`, whether built in, in a file or inline, and the giving out of its pins."""

import enum
import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ledloom_gateware import clock, ice40
from ledloom_gateware.clock import Clock
from ledloom_gateware.ice40 import Ice40
from ledloom_gateware.spec import Drive, Pad

from ..base.table import Table, Value, read_toml, suggest
from ..base.units import HERTZ

_FOLDER = Path(__file__).with_name("boards")
BOARD_NAMES = sorted(path.stem for path in _FOLDER.glob("*.toml"))
# What an ordering number has after its package: the temperature range, and tape and reel.
_ORDERING_SUFFIX = re.compile(r"I?(TR(50|1K)?)?$")

_LINK_INPUTS = ("uart_rx", "spi_sck", "spi_copi", "spi_cs_n")
_PULLED_UP = ("uart_rx", "spi_cs_n")


@dataclass(frozen=True, kw_only=True)
class OwnLink:
    """The pins that a board has wired to its own USB chip."""

    pins: tuple[str, ...] = ()  # in the order of UART_SIGNALS or SPI_SIGNALS
    held_high: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class BoardConfig:
    name: str
    fpga: Ice40
    clock: Clock
    oscillator_pin: str
    programmer: str | None  # the FTDI chip through which `flash` writes it
    uart: OwnLink
    spi: OwnLink
    usual_baud: int | None
    header: Mapping[str, str]  # free pins and their labels, in the order they are given out
    other_labels: Mapping[str, str]  # that rig files may also use
    # For a part that plugs in through an adapter: the pin of each signal, and any that it blocks.
    sockets: Mapping[str, Mapping[str, str]]
    cautions: tuple[str, ...]
    header_cautions: Mapping[str, str]  # by the header's name


def read_board(value: Value | None) -> BoardConfig:
    if not value:
        return board_named("icebreaker")
    if isinstance(value.raw, dict):
        return _read(value.table())
    if value.text().lower() in BOARD_NAMES:
        return board_named(value.text().lower())
    if value.text().lower().endswith(".toml") or value.path().is_file():
        if not value.path().is_file():
            value.fail(f"there is no file {value.path()}")
        return _read(read_toml(value.path()))
    if ice40.part_named(value.text().partition("-")[0]):
        keys = f'fpga = "{value.text()}", oscillator = "12 MHz", oscillator_pin = PIN'
        value.fail(f"for a board of your own, write board = {{ {keys} }}")
    return board_named(value.choice(BOARD_NAMES))


@functools.cache
def board_named(name: str) -> BoardConfig:
    return _read(read_toml(_FOLDER / f"{name}.toml"), name)


def _pin_name(value: Value) -> str:
    return value.text().upper() if isinstance(value.raw, str) else str(value.integer(1, 999))


def _read(table: Table, name: str | None = None) -> BoardConfig:
    fpga = _read_fpga(table.require("fpga"), table.get("package"))
    logic_clock = _read_oscillator(table.require("oscillator"), fpga)
    taken: dict[str, str] = {}

    def pin(value: Value) -> str:
        if (found := _pin_name(value)) not in fpga.pins:
            value.fail(f"the {fpga.name} has no I/O pin {found}; it has {', '.join(fpga.pins)}")
        return found

    def take(value: Value) -> str:
        use = ".".join(map(str, value.keys[-2:]))
        if (other := taken.setdefault(found := pin(value), use)) != use:
            value.fail(f"pin {found} is used twice, also for {other}; give one of them another")
        return found

    def own_link(keys: Table, signals: tuple[str, ...]) -> OwnLink:
        wired = any(keys.get(signal) for signal in signals)
        pins = tuple(take(keys.require(signal)) for signal in signals if wired)
        held = keys.get_or("held_high", []).items()
        keys.finish()
        return OwnLink(pins=pins, held_high=tuple(map(take, held)))

    def labels(key: str) -> dict[str, str]:
        found = {}
        for header, value in table.table(key).named():
            for number, word in enumerate(value.text().split(), 1):
                if word != "-":
                    found[pin(Value(word, value.keys, value.source))] = f"{header}.{number}"
        return found

    oscillator_pin = take(table.require("oscillator_pin"))
    uart_keys, programmer = table.table("uart"), table.get("programmer")
    baud = uart_keys.get("baud")
    uart = own_link(uart_keys, ("rx", "tx"))
    spi = own_link(table.table("spi"), ("sck", "copi", "cipo", "cs_n"))
    # Pins with another job, or with limits, are given out last.
    special = {*fpga.configuration, *fpga.pll_pads, *fpga.sinks}
    header = labels("headers") or {p: p for p in sorted(fpga.pins, key=special.__contains__)}
    cautions = table.get_or("cautions", []).items()
    board = BoardConfig(
        name=name or fpga.name,
        fpga=fpga,
        clock=logic_clock,
        oscillator_pin=oscillator_pin,
        programmer=programmer.choice(("FT2232H", "FT232H")) if programmer else None,
        uart=uart,
        spi=spi,
        usual_baud=round(baud.quantity(HERTZ, 115_200, 6e6)) if baud else None,
        header={each: label for each, label in header.items() if each not in taken},
        other_labels=labels("other_headers"),
        sockets={
            part: {
                signal + str(number) * isinstance(pins.raw, list): pin(each)
                for signal, pins in socket.table().named()
                for number, each in enumerate(pins.items())
            }
            for part, socket in table.table("sockets").named()
        },
        cautions=tuple(caution.text() for caution in cautions),
        header_cautions={key: text.text() for key, text in table.table("header_cautions").named()},
    )
    table.finish()
    return board


def _read_fpga(value: Value, package: Value | None) -> Ice40:
    text, _, suffix = value.text().replace(" ", "-").partition("-")
    if not (part := ice40.part_named(text)):
        value.fail(f"{text!r} is no iCE40 that nextpnr knows; {suggest(text, ice40.PARTS)}")
    packages = ice40.packages_of(part)
    name = (package.text() if package else suffix).upper()
    for each in (name, _ORDERING_SUFFIX.sub("", name, 1), f"{name}TR"):
        if each in packages:
            return packages[each]
    problem = f"has no package {name!r}" if name else "needs its package after a hyphen"
    (package or value).fail(f"the {part} {problem}; choose from {', '.join(packages)}")


def _read_oscillator(value: Value, fpga: Ice40) -> Clock:
    hz = round(value.quantity(HERTZ, 1, 1e10))
    least_hz, most_hz = clock.OSCILLATOR_HZ
    if hz <= most_hz and (found := Clock.fastest(hz, pll=bool(fpga.plls))):
        return found
    if fpga.plls:
        value.fail(
            f"no setting of the PLL serves {hz / 1e6:g} MHz; "
            f'use an oscillator of {least_hz / 1e6:g} to {most_hz / 1e6:g} MHz, as in "12 MHz"'
        )
    value.fail(
        f"the {fpga.name} has no PLL to serve {hz / 1e6:g} MHz; use an oscillator of "
        f"{clock.SLOWEST_HZ / 1e6:g} to {clock.FASTEST_HZ / 1e6:.2f} MHz, or 2 or 4 times that"
    )


class Turn(enum.IntEnum):
    """When a signal gets a free pin. People have soldered to these, so the order is fixed.

    A new signal moves no pin of an earlier turn. It does move those after it in its own turn:
    adding a `serial_out` moves the `sdb` pin of a later device.
    """

    FIRST = enum.auto()
    OPTIONAL = enum.auto()
    LAST = enum.auto()


def is_named(value: Value) -> bool:
    return value.raw is not True and value.word != "auto"


def _fold(label: str) -> str:
    return re.sub(r"[\s:._-]+", ".", label.strip().upper())


class Pinout:
    """Gives each signal a pin: the one that the rig file names, or else a free one."""

    def __init__(self, board: BoardConfig) -> None:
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
        name = value.text() if isinstance(value.raw, str) else _pin_name(value)
        for pin, label in (*header.items(), *self._board.other_labels.items()):
            if _fold(name) in (pin, _fold(label)):
                return pin
        if _fold(name) == self._board.oscillator_pin and header.keys() == {*header.values()}:
            value.fail(f"pin {name} is used twice, also for the oscillator; choose another")
        known = list(header if name.isdigit() else header.values())
        cure = f"choose from {', '.join(known)}" if name.isdigit() else suggest(name, known)
        value.fail(f"the {self._board.name} has no free pin {name!r}; {cure}")

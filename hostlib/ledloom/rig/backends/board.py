"""One board, or one chip on a Linux bus. It does as it is told, and reports what has happened.

The doctor's checks of a board follow it.
"""

import functools
import math
import random
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ledloom_gateware import protocol
from ledloom_gateware.protocol import FRAME_BUFFERS
from ledloom_gateware.spec import Spec

from ... import chips
from ...base.errors import DeviceError, LinkError
from ...board.fpga import Fpga
from ...chips.driver import Diagnosis, Driver, Health, Surroundings
from ...link.chain import ChainLink
from ...link.i2c import I2cBus
from ...link.linux_i2c import LinuxI2cBus
from ...link.port import Port, WallClock
from ...link.session import WINDOW_BYTES, Session
from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from ...rigfile.identity import gains_of_flashing
from ...rigfile.limits import Currents, standby_ma
from ...rigfile.link import LinkConfig
from ...rigfile.wires import signals_of
from ..ledger import Move, News

if TYPE_CHECKING:
    from ...board.virtual import VirtualBoard

HEALTH_EVERY_S = 1.0
VERIFY_EVERY_S = 3.0

# What the doctor sends and asks for, to test a link.
_PACKETS = 128
_REPLIES = 8
_REPLY_BYTES = 128
_NO_CHAIN = protocol.MOST_CHAINS  # a frame for it is checked and counted, and goes nowhere
_BAD_PACKETS_WRAP = 1 << protocol.STATUS_FIELDS["bad_packets"]


class Board:
    """The devices `names` of the rig file `config`, which are behind `port` if there is one.

    Nothing is saved of a stand-in, since its light says nothing of the board that `link` names.

    Members:
        key: what its saved state is known by, or None if its light ends with the program.
        fixed_gateware: what it runs, if only flashing could change that. Any thread may read it.
        news, failures: for its owner to take.
    """

    is_simulated = False
    virtual: "VirtualBoard | None" = None

    def __init__(
        self,
        config: RigConfig,
        names: Collection[str],
        port: Port | None,
        *,
        is_stand_in: bool = False,
    ) -> None:
        self.config, self.names = config, tuple(names)
        self.is_on_bus = self.names[0] in config.buses
        self.key = None if is_stand_in else key_of(config, self.names[0])
        self.fpga = Fpga(config, port) if port else None
        self.clock = port or WallClock()
        self.health_every_s = min(HEALTH_EVERY_S, (config.watchdog_s or math.inf) / 4)
        self.fixed_gateware: Spec | None = None
        self.news: list[tuple[str, News]] = []
        self.failures: list[DeviceError] = []
        self._connections = Connections(config, self.fpga, names if port or self.is_on_bus else ())
        self.drivers = self._connections.drivers
        self._failed: set[str] = set()
        self._answered: set[str] = set()
        self._has_shown = False  # since it was connected
        self._verified_at_s = math.inf

    @property
    def is_connected(self) -> bool:
        return not self.fpga or self.fpga.session.connected

    @property
    def last_reply(self) -> object:
        """Another object after each of the board's replies. Any thread may read it."""
        return getattr(self.fpga.session, "status", None) if self.fpga else None

    @property
    def longest_silence_s(self) -> float:
        """The longest time between two replies of a working board, by the wall clock."""
        if not self.fpga or self.virtual:
            return math.inf
        port = self.fpga.session.port
        return port.latency_s + WINDOW_BYTES / port.bytes_per_second

    @property
    def switches_at_once(self) -> bool:
        """Whether `show` after `preload` is one short write, which waits for nothing."""
        return not (self.config.hardware and self.config.hardware.i2c)

    @property
    def pause_s(self) -> float:
        """The time until `poll` is due."""
        is_waiting = self.fpga and self.fpga.session.in_flight
        return min(self.clock.latency_s if is_waiting else math.inf, self.health_every_s)

    def connect(self) -> None:
        for driver in self.drivers.values():
            driver.forget()
        self._has_shown, self._verified_at_s = False, math.inf
        if self.fpga:
            self.fpga.connect()
            self.fixed_gateware = None if self.fpga.is_loadable else self.fpga.flashed
            if self.key:
                self.fpga.read_stamp()
        for bus in self._connections.buses.values():
            bus.open()

    def drawing_ma(self) -> Currents:
        """The most that its devices draw, as far as the status tells just after `connect`."""
        fpga, hardware = self.fpga, self.config.hardware
        if not (fpga and hardware):
            return {}
        status = fpga.session.status
        if status.standby:
            return standby_ma(self.config) if fpga.flashed.standby == hardware.spec.standby else {}
        return {
            name: 0 for n, name in enumerate(hardware.chains) if ~status.chains_running >> n & 1
        }

    def passing_ma(self, name: str, frame: Frame) -> float:
        if not (driver := self.drivers.get(name)):
            return 0
        driver.settings = frame.settings[name]
        return driver.passing_ma(frame.levels[name])

    def queue_preload(self, frame: Frame, names: Collection[str]) -> Session | None:
        """The first half of `preload`, and the session that holds it, if that needs no wait."""
        fpga = self.fpga
        if not (fpga and self._has_shown):
            return None
        if any(chain.buffers < FRAME_BUFFERS for chain in fpga.flashed.chains):
            return None
        # Its owner finds it disconnected.
        with suppress(LinkError):
            self._fill_buffers(frame, names)
        return fpga.session

    def preload(self, frame: Frame, names: Collection[str]) -> None:
        """Return once the board has as much of `frame` as it can take without showing it."""
        if self.fpga:
            self._fill_buffers(frame, names)
            self.fpga.session.drain()

    def show(self, frame: Frame, moves: Mapping[str, Move]) -> None:
        """A chip that fails does not stop the others."""
        for name, driver in self.drivers.items():
            if move := moves.get(name):
                driver.settings = frame.settings[name]
                try:
                    (driver.step_to if move.is_stepwise else driver.transmit)(frame.levels[name])
                    self._failed.discard(name)
                    self._answered.add(name)
                except DeviceError as failure:
                    self._note_failure(driver, failure)
        if not self._has_shown:
            self._has_shown, self._verified_at_s = True, self.clock.now
        self._keep_up(waiting=False)

    def settle(self) -> None:
        """Return once all that was sent is showing."""
        self._verify_if_due()
        if self.fpga:
            self.fpga.settle()
        self._take_deferred()
        for name in self.names:
            is_showing = name not in self.drivers or self.drivers[name].is_up_to_date
            self.news.append((name, News.SHOWING if is_showing else News.STALE))

    def poll(self) -> None:
        self._keep_up(waiting=True)

    def operate(self, device: str, operation: str) -> Any:
        return self.drivers[device].operate(operation)

    def examine(self) -> Iterator[Diagnosis]:
        if self.fpga:
            yield from check_gateware(self.config, self.fpga)
            yield check_link(self.fpga.session, self.config.link)
        for driver in self.drivers.values():
            yield from check_device(self.config, driver)

    def close(self) -> None:
        self._connections.close()

    def _fill_buffers(self, frame: Frame, names: Collection[str]) -> None:
        for name, driver in self.drivers.items():
            if name in names:
                driver.preload(frame.levels[name])

    def _note_failure(self, driver: Driver[Any], failure: DeviceError) -> None:
        self.failures.append(failure)
        if not driver.is_up_to_date:
            self._failed.add(name := driver.name)
            is_missing = driver.allowance and name not in self._answered and driver.is_absent()
            self.news.append((name, News.MISSING if is_missing else News.FAILED))

    def _take_deferred(self) -> None:
        for driver in self.drivers.values():
            try:
                driver.raise_deferred()
            except DeviceError as failure:
                self._note_failure(driver, failure)

    def _verify_if_due(self) -> None:
        if self.clock.now - self._verified_at_s < VERIFY_EVERY_S:
            return
        self._verified_at_s = self.clock.now
        for name, driver in self.drivers.items():
            try:
                # The others may have been given its share of a limit since it failed.
                if name in self._failed:
                    self.news.append((name, News.RETRY))
                else:
                    driver.verify()
            except DeviceError as failure:
                self._note_failure(driver, failure)

    def _keep_up(self, *, waiting: bool) -> None:
        """Write what is queued, and poll if the board has heard nothing for a while."""
        self._verify_if_due()
        if self.fpga:
            session = self.fpga.session
            session.flush()
            patience_s = self.health_every_s / 2
            if session.in_flight:
                patience_s = min(patience_s, self.clock.latency_s)
            is_due = self.clock.now - session.active_at >= patience_s
            # A virtual board's time stands still while the host is idle, so no reply comes then.
            if waiting and (is_due or self.virtual):
                session.exchange()
            elif is_due:
                session.nudge()
        self._take_deferred()


def key_of(config: RigConfig, device: str) -> str | None:
    """What a device's saved state is known by, however its rig file is named."""
    board = config.board_of(device)
    if device in board.buses:
        return board.devices[device].settings.claims()[0]
    return None if board.link.virtual else f"the board on {board.link.key}"


class Connections:
    """Gives each driver the way to its chip. Making it opens nothing, and `close` closes all."""

    def __init__(self, config: RigConfig, fpga: Fpga | None, names: Collection[str]) -> None:
        self._config = config
        self._fpga = fpga
        self.buses = {bus: LinuxI2cBus(bus) for name, bus in config.buses.items() if name in names}
        self.drivers: dict[str, Driver[Any]] = {
            name: chips.connect(name, config.devices[name].settings, self) for name in names
        }

    def close(self) -> None:
        for bus in self.buses.values():
            bus.close()
        if self._fpga:
            self._fpga.session.close()

    def chain(self, name: str) -> ChainLink:
        return self._board.chains[name]

    def pulse_sender(self, name: str) -> Callable[[int], None]:
        return functools.partial(self._board.send_edges, name)

    def i2c_bus(self, path: str | None) -> I2cBus:
        return self.buses[path] if path else self._board.i2c

    def sdb_setter(self, name: str) -> Callable[[bool], None] | None:
        has_pin = self._config.hardware and name in self._config.hardware.sdb
        return functools.partial(self._board.set_sdb, name) if has_pin else None

    @property
    def _board(self) -> Fpga:
        assert self._fpga
        return self._fpga


def check_gateware(config: RigConfig, fpga: Fpga) -> Iterator[Diagnosis]:
    yield Diagnosis(Health.OK, "gateware", f"the {fpga.flashed.board} can drive this rig")
    if gains := gains_of_flashing(fpga.flashed, config):
        text = f"it works, but after `ledloom flash`, {'; and '.join(gains)}"
        yield Diagnosis(Health.WARNING, "gateware", text)


def check_device(config: RigConfig, driver: Driver[Any]) -> Iterator[Diagnosis]:
    return driver.check(Surroundings(signals_of(config, driver.name), config.settings))


def check_link(session: Session, link: LinkConfig) -> Diagnosis:
    before = _errors(session)
    noise = random.Random(0).randbytes(_PACKETS * protocol.LONGEST_PAYLOAD)
    session.send(protocol.Op.FRAME, _NO_CHAIN, 0, noise)
    for _ in range(_REPLIES):
        session.exchange(address=protocol.IDENTITY_ADDRESS, length=_REPLY_BYTES)
    refused, resent, garbled = (
        now - was for now, was in zip(_errors(session), before, strict=True)
    )

    speed = f"{link.hz / 1e6:g} {'MHz' if link.spi else 'Mbaud'}"
    if not (refused or resent or garbled):
        found = f"{_PACKETS} full packets at {speed} without an error"
        return Diagnosis(Health.OK, "link", found + _headroom(link))
    step = f" to {link.next_slower_baud}" * (link.next_slower_baud < link.hz)
    slower = "`spi.clock`" if link.spi else f"`baud`{step} and run `ledloom flash`"
    return Diagnosis(
        Health.FAILED,
        "link",
        f"in {_PACKETS} full packets at {speed}, the board refused {refused % _BAD_PACKETS_WRAP}, "
        f"the host resent {resent}, and garbled replies numbered {garbled}; use a shorter cable "
        f"with a good ground, or lower the rig's {slower}",
    )


def _headroom(link: LinkConfig) -> str:
    """The gateware fixes the baud rate, so no other can be tried without flashing."""
    if not (fastest := link.fastest_baud):
        return ""
    if fastest <= link.hz:
        return "; that is this UART's fastest rate"
    return (
        f"; both ends can make {fastest / 1e6:g} Mbaud, so to try that, set baud = {fastest}, "
        "and run `ledloom flash` and this check"
    )


def _errors(session: Session) -> tuple[int, int, int]:
    return session.status.bad_packets, session.resent_packets, session.bad_replies


def of_board(rig: RigConfig, board: RigConfig, found: Iterable[Diagnosis]) -> Iterator[Diagnosis]:
    """If there are several boards, say which one each finding is about."""
    return (each._replace(subject=rig.label(board) + each.subject) for each in found)

"""Frames to the chips' drivers, and from them through a board's port and Linux's I2C buses."""

import contextlib
import functools
import logging
import math
import time
from collections.abc import Callable, Collection
from typing import Any, ClassVar

from ledloom_gateware.protocol import FRAME_BUFFERS

from ..chips.diagnosis import Diagnosis
from ..chips.driver import Driver
from ..errors import DeviceError, LinkError
from ..fpga import Fpga
from ..frame import Frame
from ..links.access import PortBusy
from ..links.packets import LONGEST_PACKET_BYTES
from ..links.port import Port, WallClock
from ..links.session import WINDOW_PACKETS, BoardReset, Session
from ..rigfile import RigConfig
from ..supply import Supply
from .base import Backend
from .checkup import check_device, check_gateware
from .connections import Connections
from .link_check import check_link

_log = logging.getLogger(__name__)

HEALTH_EVERY_S = 1.0
VERIFY_EVERY_S = 3.0
# Looking for an absent board may take a tenth of the time of the chips that do not need it.
_PAUSE_PER_FAILED_CONNECT = 9
_MOST_RESETS_IN_A_CALL = 3


class PortBackend(Backend):
    """Keeps the chips showing the last frame, through resets, replugs and brown-outs.

    Without a `port`, it drives only the chips on Linux's own buses.
    """

    # No reply comes while the host is idle.
    _must_wait_for_replies: ClassVar[bool] = False

    def __init__(self, config: RigConfig, port: Port | None) -> None:
        super().__init__(config)
        self._frame: Frame | None = None
        self._preloaded: Frame | None = None
        self._frame_is_due = False
        self._failures: list[DeviceError] = []
        self._absence: tuple[LinkError, float] | None = None  # the board's error, and when to retry
        self.health_every_s = min(HEALTH_EVERY_S, (config.watchdog_s or math.inf) / 4)
        self._clock = port or WallClock()
        self.fpga = Fpga(config, port) if port else None
        self._connections = connections = Connections(config, self.fpga)
        self._buses = connections.buses
        self.drivers = connections.drivers()
        self.supply = Supply(config, self.drivers, connections.settle)
        self._verified_at = self._chip_time_s()

    def open(self) -> None:
        """Fail only if nothing can be reached. Later calls report and retry what is missing."""
        openers = [self._connect] if self.fpga else []
        openers += [bus.open for bus in self._buses.values()]
        errors = []
        for open_one in openers:
            try:
                open_one()
            except PortBusy:
                # Its user is most likely driving this rig's other chips too.
                raise
            except LinkError as error:
                errors.append(error)
        if len(errors) == len(self._buses) + bool(self.config.hardware):
            raise errors[0]
        self._verified_at = self._chip_time_s()
        self._note_standby()

    @property
    def now(self) -> float:
        return self._clock.now

    @property
    def last_reply(self) -> object:
        """Another object after each of the board's replies. Any thread may read it."""
        return getattr(self.fpga.session, "status", None) if self.fpga else None

    @functools.cached_property
    def longest_silence_s(self) -> float:
        """The longest time between two replies of a working board, by the wall clock."""
        if not self.fpga or self.virtual:
            return math.inf
        port = self.fpga.session.port
        return port.latency_s + WINDOW_PACKETS * LONGEST_PACKET_BYTES / port.bytes_per_second

    @functools.cached_property
    def switches_at_once(self) -> bool:
        """Whether `send` after `preload` is one short write, which waits for nothing."""
        config = self.config
        if not (self.fpga and config.hardware):
            return False
        may_go_stepwise = config.max_current_ma and len(config.devices) > 1
        return not (config.hardware.i2c or config.buses or may_go_stepwise)

    def queue_preload(self, frame: Frame) -> Session | None:
        """The first half of `preload`, and the session that holds it, if that needs no wait."""
        fpga = self.fpga
        if not (fpga and self._frame and fpga.session.connected and not self._frame_is_due):
            return None
        if any(chain.buffers < FRAME_BUFFERS for chain in fpga.flashed.chains):
            return None
        # `preload` meets the same failure, and deals with it.
        with contextlib.suppress(LinkError):
            self._fill_buffers(frame)
        return fpga.session

    def preload(self, frame: Frame) -> None:
        """Return once the board has as much of `frame` as it can take without showing it."""

        def deliver() -> None:
            self._fill_buffers(frame)
            if self.fpga:
                self.fpga.session.drain()

        self._attend(deliver)

    def send(self, frame: Frame) -> None:
        self._frame = frame
        self._frame_is_due = True
        self._attend(self._keep_up)

    def wait(self, seconds: float) -> None:
        self._attend(self._settle)
        end = self.now + seconds
        while (left := end - self.now) > self.health_every_s:
            self._clock.sleep(self.health_every_s)
            self.poll()
        self._clock.sleep(max(left, 0))

    def poll(self) -> float:
        self._attend(functools.partial(self._keep_up, waiting=True))
        if self.fpga and self.fpga.session.in_flight:
            return min(self._clock.latency_s, self.health_every_s)
        return self.health_every_s

    def assume(self, frame: Frame) -> None:
        session = self.fpga.session if self.fpga else None
        if session and session.connected and not session.status.standby:
            self.supply.assume(frame, self._on_board)

    def operate(self, device: str, operation: str) -> Any:
        return self.drivers[device].operate(operation)

    def examine(self) -> list[Diagnosis]:
        found: list[Diagnosis] = []
        try:
            if self.fpga:
                found += check_gateware(self.config, self.fpga)
                found.append(check_link(self.fpga.session, self.config.link))
            for driver in self.drivers.values():
                found += check_device(self.config, driver)
        finally:
            self._frame_is_due = True
        # A chip that has failed is among the findings.
        with contextlib.suppress(DeviceError):
            self._attend(self._settle)
        return found

    def close(self) -> None:
        with contextlib.closing(self._connections):
            if self._frame and (not self.fpga or self.fpga.session.connected):
                self._attend(self._settle)

    def error_counts(self) -> dict[str, int]:
        if not self.fpga:
            return {}
        session = self.fpga.session
        return {"resent_packets": session.resent_packets, "bad_replies": session.bad_replies}

    def _fill_buffers(self, frame: Frame) -> None:
        if frame is not self._preloaded:
            for name, driver in self.drivers.items():
                driver.preload(frame.levels[name])
            self._preloaded = frame

    def _connect(self) -> None:
        assert self.fpga
        start_s = time.monotonic()
        if self._absence and start_s < self._absence[1]:
            raise self._absence[0].with_traceback(None)
        try:
            self.fpga.connect()
        except LinkError as error:
            if self._buses:
                end_s = time.monotonic()
                self._absence = error, end_s + (end_s - start_s) * _PAUSE_PER_FAILED_CONNECT
            raise

    def _attend(self, task: Callable[[], None]) -> None:
        """Do `task` on a board that has the last frame, and then report the chips that failed."""
        try:
            self._despite_resets(task)
        except LinkError as error:
            self._note_absent({self.config.path: str(error)})
            if not self._buses:
                raise
            self._serve_buses()
            if failures := self._take_failures():
                raise LinkError("\n".join([str(error), *map(str, failures)])) from error
            raise
        if self.absent:
            self._note_absent({})
        if len(failures := self._take_failures()) > 1:
            raise DeviceError("\n".join(map(str, failures))) from failures[0]
        if failures:
            raise failures[0]

    def _despite_resets(self, task: Callable[[], None]) -> None:
        for resets_left in reversed(range(_MOST_RESETS_IN_A_CALL)):
            try:
                self._restore()
                return task()
            except BoardReset as error:
                _log.debug("%s", error)
                if not resets_left:
                    raise

    def _restore(self) -> None:
        if self.fpga and not self.fpga.session.connected:
            for name in self._on_board:
                self.drivers[name].forget()
            self._preloaded = None
            self._connect()
            self._note_standby()
            self._frame_is_due = True
        self._send_due_frame()

    def _note_standby(self) -> None:
        """The host takes over from the standby picture with no step through darkness."""
        fpga, frame, wanted = self.fpga, self.config.standby, self.config.gateware
        if not (fpga and frame and wanted and fpga.session.connected):
            return
        if fpga.session.status.standby and fpga.flashed.standby == wanted.standby:
            self.supply.assume(frame, self._on_board)

    def _serve_buses(self) -> None:
        """Chips on Linux's own buses carry on while the board is away."""
        self._send_due_frame(away=self._on_board)
        self._verify_if_due(away=self._on_board)

    @property
    def _on_board(self) -> set[str]:
        return self.drivers.keys() - self.config.buses.keys()

    def _send_due_frame(self, *, away: Collection[str] = ()) -> None:
        if self._frame_is_due and self._frame:
            sent = self.supply.send(self._frame, self._failures.append, away=away)
            self._frame_is_due = False
            self._tell(sent)

    def _take_failures(self) -> list[DeviceError]:
        self._each_driver(lambda driver: driver.raise_deferred())
        if not self._failures:
            return []
        failures, self._failures = self._failures, []
        return [*{str(failure): failure for failure in failures}.values()]

    def _each_driver(
        self, action: Callable[[Driver[Any]], None], *, but: Collection[str] = ()
    ) -> None:
        for name, driver in self.drivers.items():
            try:
                if name not in but:
                    action(driver)
            except DeviceError as failure:
                self._failures.append(failure)

    def _settle(self) -> None:
        self._verify_if_due()
        if self.fpga:
            self.fpga.settle()

    def _chip_time_s(self) -> float:
        """The virtual board's time stands still while its host is idle, but no real chip's does."""
        return time.monotonic() if self._buses else self.now

    def _verify_if_due(self, *, away: Collection[str] = ()) -> None:
        if self._frame and self._chip_time_s() - self._verified_at >= VERIFY_EVERY_S:
            self._verified_at = self._chip_time_s()
            self._each_driver(lambda driver: driver.verify(), but=away)

    def _keep_up(self, *, waiting: bool = False) -> None:
        """Write what is queued, and poll if the board has heard nothing for a while."""
        self._verify_if_due()
        if not self.fpga:
            return
        session = self.fpga.session
        session.flush()
        patience_s = self.health_every_s / 2
        if session.in_flight:
            patience_s = min(patience_s, self._clock.latency_s)
        is_due = self.now - session.active_at >= patience_s
        if waiting and (is_due or self._must_wait_for_replies):
            session.exchange()
        elif is_due:
            session.nudge()

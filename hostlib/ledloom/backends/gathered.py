"""Several boards as one rig. They switch together, and one that fails leaves the others alone."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..chips.diagnosis import Diagnosis, Health
from ..errors import DeviceError, LinkError
from ..frame import Frame
from ..links.access import PortBusy
from ..links.port import WallClock
from ..rigfile import RigConfig
from ..rigfile.limits import within_limits
from ..shares import Currents, Shares
from .base import Backend
from .checkup import of_board
from .port import HEALTH_EVERY_S, PortBackend
from .spool import SpooledPort, drain_together
from .worker import Crew, Job, Worker

_log = logging.getLogger(__name__)

RETRY_S = 0.25


class GatheredBackend(Backend):
    """`make_board` gives a board's backend, not yet opened.

    Raises:
        LinkError: only if every board is absent, or if another process has one at the start.
    """

    def __init__(self, config: RigConfig, make_board: Callable[[RigConfig], PortBackend]) -> None:
        super().__init__(config)
        self._shares = Shares(config)
        with ExitStack() as on_failure:
            self._boards = []
            for board in config.boards:
                self._boards.append(make_board(self._shares.limited(board)))
                on_failure.callback(self._boards[-1].close)
            on_failure.pop_all()
        self._crew = Crew(self._boards)
        self._workers = self._crew.workers
        self._simulated = [worker for worker in self._workers if worker.backend.virtual]
        self._clock = None if self._simulated == self._workers else WallClock()
        self._frame: Frame | None = None
        self._behind: set[Worker] = set()  # those that have not been sent the frame
        self._unknown: set[Worker] = set()  # those that show what an earlier program left
        self._retry_at_s = 0.0
        self.keeps_light = any(board.keeps_light for board in self._boards)

    def open(self) -> None:
        self._run(self._workers, PortBackend.open, patient=True)
        for worker in self._workers:
            if worker.error and (
                isinstance(worker.error, PortBusy) or not isinstance(worker.error, LinkError)
            ):
                raise type(worker.error)(f"{_path(worker)}: {worker.error}")
        self._report()

    @property
    def boards(self) -> Sequence[PortBackend]:
        return self._boards

    @property
    def now(self) -> float:
        return self._clock.now if self._clock else max(board.now for board in self._boards)

    def send(self, frame: Frame) -> None:
        if not self._frame:
            self._assume_first_shares()
        self._frame = within_limits(self.config, frame)
        self._behind.update(self._workers)
        self._catch_up()
        self._report()

    def wait(self, seconds: float) -> None:
        self._catch_up()
        self._run(self._ready(), _settle)
        self._report()
        end_s = self.now + seconds
        pause_s = min(self._pause_s(), *(board.health_every_s for board in self._boards))
        while end_s - self.now > pause_s:
            self._sleep(pause_s)
            pause_s = self.poll()
        self._sleep(max(end_s - self.now, 0))

    def poll(self) -> float:
        self._catch_up()
        self._run(polled := self._ready(), PortBackend.poll)
        self._report()
        asked_s = [worker.result for worker in polled if isinstance(worker.result, float)]
        return min([self._pause_s(), *asked_s])

    def operate(self, device: str, operation: str) -> Any:
        (worker,) = (each for each in self._workers if device in each.backend.config.devices)
        self._crew.finish([worker], patient=True)
        return worker.backend.operate(device, operation)

    def examine(self) -> list[Diagnosis]:
        self._crew.finish(self._workers, patient=True)
        self._run(self._ready(), PortBackend.examine, patient=True)
        found: list[Diagnosis] = []
        for worker in self._workers:
            own = worker.result if isinstance(worker.result, list) else []
            failed = [Diagnosis(Health.FAILED, "link", str(worker.error))]
            found += of_board(_path(worker), failed if worker.error else own)
        return found

    def close(self) -> None:
        try:
            self._crew.finish([each for each in self._workers if not each.error], patient=True)
            self._deliver(patient=True)
        finally:
            self._crew.finish(self._workers, patient=True)
            had_failed = {worker: worker.error for worker in self._workers}
            self._crew.run(self._workers, lambda board: board.close(), patient=True)
            for worker in self._workers:
                worker.stop()
        for worker, error in had_failed.items():
            if worker.error and not isinstance(worker.error, LinkError):
                raise worker.error
            worker.error = worker.error or error
        if self._frame:
            self._report(needs_a_board=False)

    def let_be_seen(self) -> None:
        self._run(self._ready(self._simulated), lambda board: board.let_be_seen())
        self._report()

    def tell_what_follows(self) -> None:
        # Boards that are alike would say the same.
        for board in {(type(b), b.config.watchdog_s): b for b in self._boards}.values():
            board.tell_what_follows()

    def error_counts(self) -> dict[str, int]:
        totals: Counter[str] = Counter()
        for board in self._boards:
            totals.update(board.error_counts())
        return dict(totals)

    def _ready(self, among: Sequence[Worker] | None = None) -> list[Worker]:
        return [each for each in (self._workers if among is None else among) if each.is_ready]

    def _run(self, workers: Sequence[Worker], *jobs: Job, patient: bool = False) -> None:
        self._crew.run(workers, *jobs, patient=patient)
        if self._simulated:
            self._simulate_until(max(worker.backend.now for worker in self._simulated))

    def _simulate_until(self, time_s: float) -> None:
        """Each virtual board has its own time, which must pass while the others work too."""
        for worker in self._simulated:
            if (board := worker.backend.virtual) and not worker.is_busy:
                board.run(time_s - board.now)

    def _sleep(self, seconds: float) -> None:
        if self._clock:
            self._clock.sleep(seconds)
        else:
            self._simulate_until(self.now + seconds)

    def _pause_s(self) -> float:
        is_whole = not self._behind and len(self._ready()) == len(self._workers)
        return HEALTH_EVERY_S if is_whole else RETRY_S

    def _catch_up(self) -> None:
        self._crew.finish([worker for worker in self._workers if not worker.error])
        if gone := [worker for worker in self._workers if worker.error]:
            self._look_for(gone)
        self._deliver()

    def _look_for(self, gone: Sequence[Worker]) -> None:
        """In the background, unless there is no other board to hold up."""
        are_all = len(gone) == len(self._workers)
        if is_due := are_all or self.now >= self._retry_at_s:
            self._retry_at_s = self.now + RETRY_S
        for worker in gone:
            # Chips on Linux's own buses need no board, and a virtual board answers at once.
            backend = worker.backend
            if not worker.is_busy and (is_due or backend.config.buses or backend.virtual):
                frame = self._frame and self._shares.within_share(self._frame, _path(worker))
                worker.start(self._sender(frame) if frame else PortBackend.poll)
        self._run(
            gone if are_all else [each for each in gone if each.backend.virtual], patient=True
        )

    def _deliver(self, *, patient: bool = False) -> None:
        workers = self._ready()
        if not (self._frame and self._behind.intersection(workers)):
            return
        self._reserve_for_absent()
        away = [_path(worker) for worker in self._workers if worker not in workers]
        frame = self._shares.fitted_around(self._frame, away)
        needs = self._shares.needs(frame)
        self._preload(workers, frame, patient=patient)
        shown = frame if self._shares.covers(needs) else self._share_out(workers, frame, needs)

        # A board that has fallen silent still gets its turn, in case it is only slow.
        workers = [worker for worker in workers if not worker.error]
        switch = self._sender(shown)
        slow = [each for each in workers if each.is_busy or not each.backend.switches_at_once]
        for worker in slow:
            worker.start(switch)
        for worker in workers:
            if worker not in slow:
                worker.do(switch)
        self._behind.difference_update(workers)
        self._unknown.difference_update(workers)
        self._run(slow, patient=patient)
        self._tell(shown)

    def _preload(self, workers: Sequence[Worker], frame: Frame, *, patient: bool) -> None:
        """UARTs are written from this thread. Whatever may have to wait goes to its worker."""

        def preload(board: PortBackend) -> None:
            board.preload(frame)

        spooled = {}
        for worker in workers:
            session = worker.backend.queue_preload(frame)
            if session and isinstance(session.port, SpooledPort):
                spooled[worker] = session
            else:
                worker.start(preload)
        drain_together([*spooled.values()])
        for worker, session in spooled.items():
            if session.in_flight or not session.connected:
                worker.start(preload)
        self._run(workers, patient=patient)

    def _sender(self, frame: Frame) -> Job:
        held_ma = dict(self._shares.held_ma)

        def send(board: PortBackend) -> None:
            board.supply.restrict(held_ma.get(board.config.path, math.inf))
            board.send(frame)

        return send

    def _assume_first_shares(self) -> None:
        """A board that has never been there is taken to have no power."""
        for worker in self._ready():
            if _path(worker) in self._shares.held_ma:
                self._shares.held_ma[_path(worker)] = worker.backend.supply.bound_ma
                if not worker.backend.supply.knows_picture:
                    self._unknown.add(worker)

    def _share_out(self, workers: Sequence[Worker], frame: Frame, needs: Currents) -> Frame:
        """Make room for the frame that is returned. If need be, currents fall before any rises."""
        shares = self._shares
        limited = [worker for worker in workers if _path(worker) in shares.held_ma]
        self._take_back([worker for worker in limited if worker not in self._unknown])
        self._reserve_for_absent()
        if not shares.can_grant(needs):
            # To a board whose picture is unknown, any frame but a dark one may be a rise.
            dark = frame.with_levels(self.config.dark_levels()) if self._unknown else frame
            falling = [
                worker
                for worker in self._ready(limited)
                if worker in self._unknown or needs[_path(worker)] < shares.held_ma[_path(worker)]
            ]
            for worker in falling:
                worker.start(self._sender(dark if worker in self._unknown else frame))
            self._run(falling)
            self._take_back(falling)
            frame = shares.fitted_around(frame, shares.held_ma)
            needs = shares.needs(frame)
        shares.grant(needs, [_path(worker) for worker in workers if not worker.error])
        return frame

    def _take_back(self, workers: Sequence[Worker]) -> None:
        """Cut these boards' shares to what they draw, once their last frame is showing."""
        self._run(settled := self._ready(workers), _settle)
        for worker in self._ready(settled):
            self._shares.held_ma[_path(worker)] = worker.backend.supply.settled_ma()

    def _reserve_for_absent(self) -> None:
        for worker in self._workers:
            if worker.error and not worker.is_busy:
                self._shares.reserve(_path(worker), worker.backend.supply.bound_ma)

    def _report(self, *, needs_a_board: bool = True) -> None:
        absent = {_path(each): str(error) for each in self._workers if (error := each.error)}
        before = self.absent
        self._note_absent(absent)
        if needs_a_board and len(absent) == len(self._workers):
            raise LinkError("\n".join(f"{path}: {why}" for path, why in absent.items()))
        for worker in self._workers:
            if (path := _path(worker)) in absent:
                self._behind.add(worker)
                if path not in before:
                    _log.warning("%s: %s\nThe other boards carry on.", path, absent[path])
            elif path in before:
                _log.info("%s: the board is back", path)
        failures = [self._crew.failures.popleft() for _ in range(len(self._crew.failures))]
        if failures:
            raise DeviceError("\n".join(dict.fromkeys(map(str, failures)))) from failures[0]


def _path(worker: Worker) -> Path:
    return worker.backend.config.path


def _settle(board: PortBackend) -> None:
    board.wait(0)

"""Several boards as one rig. They switch together, and one that fails leaves the others alone."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from ..chips.diagnosis import Diagnosis, Health
from ..errors import DeviceError, LinkError
from ..frame import Frame
from ..links.access import PortBusy
from ..links.port import WallClock
from ..rigfile import RigConfig
from ..rigfile.limits import within_limits
from ..shares import Shares
from .base import Backend
from .checkup import of_board
from .port import HEALTH_EVERY_S, PortBackend
from .switching import Switcher
from .worker import Crew, Worker, settle

_log = logging.getLogger(__name__)

RETRY_S = 0.25


class GatheredBackend(Backend):
    """`make_board` gives a board's backend, not yet opened.

    Raises:
        LinkError: only if every board is absent, or if another process has one at the start.
    """

    def __init__(self, config: RigConfig, make_board: Callable[[RigConfig], PortBackend]) -> None:
        super().__init__(config)
        shares = Shares(config)
        with ExitStack() as on_failure:
            self._boards = []
            for board in config.boards:
                self._boards.append(make_board(shares.limited(board)))
                on_failure.callback(self._boards[-1].close)
            on_failure.pop_all()
        self._crew = Crew(self._boards)
        self._workers = self._crew.workers
        self._switcher = Switcher(config, self._crew, shares)
        self._clock = None if self._crew.simulated == self._workers else WallClock()
        self._frame: Frame | None = None
        self._behind: set[Worker] = set()  # those that have not been sent the frame
        self._retry_at_s = 0.0
        self.keeps_light = any(board.keeps_light for board in self._boards)

    def open(self) -> None:
        self._crew.run(self._workers, PortBackend.open, patient=True)
        for worker in self._workers:
            if worker.error and (
                isinstance(worker.error, PortBusy) or not isinstance(worker.error, LinkError)
            ):
                raise type(worker.error)(f"{worker.path}: {worker.error}")
        self._report()

    @property
    def boards(self) -> Sequence[PortBackend]:
        return self._boards

    @property
    def now(self) -> float:
        return self._clock.now if self._clock else max(board.now for board in self._boards)

    def send(self, frame: Frame) -> None:
        if not self._frame:
            self._switcher.take_stock()
        self._frame = within_limits(self.config, frame)
        self._behind.update(self._workers)
        self._catch_up()
        self._report()

    def wait(self, seconds: float) -> None:
        self._catch_up()
        self._crew.run(self._crew.ready(), settle)
        self._report()
        end_s = self.now + seconds
        pause_s = min(self._pause_s(), *(board.health_every_s for board in self._boards))
        while end_s - self.now > pause_s:
            self._sleep(pause_s)
            pause_s = self.poll()
        self._sleep(max(end_s - self.now, 0))

    def poll(self) -> float:
        self._catch_up()
        self._crew.run(polled := self._crew.ready(), PortBackend.poll)
        self._report()
        asked_s = [worker.result for worker in polled if isinstance(worker.result, float)]
        return min([self._pause_s(), *asked_s])

    def operate(self, device: str, operation: str) -> Any:
        (worker,) = (each for each in self._workers if device in each.backend.config.devices)
        self._crew.finish([worker], patient=True)
        return worker.backend.operate(device, operation)

    def examine(self) -> list[Diagnosis]:
        self._crew.finish(self._workers, patient=True)
        self._crew.run(self._crew.ready(), PortBackend.examine, patient=True)
        found: list[Diagnosis] = []
        for worker in self._workers:
            own = worker.result if isinstance(worker.result, list) else []
            failed = [Diagnosis(Health.FAILED, "link", str(worker.error))]
            found += of_board(worker.path, failed if worker.error else own)
        return found

    def close(self) -> None:
        try:
            if self._frame:
                self._catch_up(patient=True)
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
        self._crew.run(self._crew.ready(self._crew.simulated), lambda board: board.let_be_seen())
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

    def _sleep(self, seconds: float) -> None:
        if self._clock:
            self._clock.sleep(seconds)
        else:
            self._crew.simulate_until(self.now + seconds)

    def _pause_s(self) -> float:
        is_whole = not self._behind and len(self._crew.ready()) == len(self._workers)
        return HEALTH_EVERY_S if is_whole else RETRY_S

    def _catch_up(self, *, patient: bool = False) -> None:
        self._crew.finish([each for each in self._workers if not each.error], patient=patient)
        if gone := [worker for worker in self._workers if worker.error]:
            self._look_for(gone, patient=patient or len(gone) == len(self._workers))
        self._deliver(patient=patient)

    def _look_for(self, gone: Sequence[Worker], *, patient: bool) -> None:
        """Unless `patient`, in the background and only from time to time."""
        self._behind.update(gone)
        if is_due := patient or self.now >= self._retry_at_s:
            self._retry_at_s = self.now + RETRY_S
        for worker in gone:
            # Chips on Linux's own buses need no board, and a virtual board answers at once.
            backend, frame = worker.backend, self._frame
            if not worker.is_busy and (is_due or backend.config.buses or backend.virtual):
                worker.start(self._switcher.rejoining(worker, frame) if frame else PortBackend.poll)
        awaited = [worker for worker in gone if patient or worker.backend.virtual]
        self._crew.finish(awaited, patient=True)

    def _deliver(self, *, patient: bool = False) -> None:
        workers = self._crew.ready()
        if self._frame and self._behind.intersection(workers):
            shown = self._switcher.switch(workers, self._frame, patient=patient)
            self._behind.difference_update(worker for worker in workers if not worker.error)
            self._tell(shown)
            # Their chips on Linux's own buses must not miss this frame.
            if lost := [each for each in workers if each.error and each.backend.config.buses]:
                self._look_for(lost, patient=patient)

    def _report(self, *, needs_a_board: bool = True) -> None:
        absent = {each.path: str(error) for each in self._workers if (error := each.error)}
        before = self.absent
        self._note_absent(absent)
        if needs_a_board and len(absent) == len(self._workers):
            raise LinkError("\n".join(f"{path}: {why}" for path, why in absent.items()))
        for worker in self._workers:
            if (path := worker.path) in absent and path not in before:
                _log.warning("%s: %s\nThe other boards carry on.", path, absent[path])
            elif path in before and path not in absent:
                _log.info("%s: the board is back", path)
        failures = [self._crew.failures.popleft() for _ in range(len(self._crew.failures))]
        if failures:
            raise DeviceError("\n".join(dict.fromkeys(map(str, failures)))) from failures[0]

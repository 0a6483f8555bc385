"""Bringing several boards to one frame: all get it first, and then they switch together."""

import math
from collections.abc import Sequence

from ..frame import Frame
from ..rigfile import RigConfig
from ..shares import Currents, Shares
from .port import PortBackend
from .spool import SpooledPort, drain_together
from .worker import Crew, Job, Worker, settle


class Switcher:
    def __init__(self, config: RigConfig, crew: Crew, shares: Shares) -> None:
        self._config, self._crew, self._shares = config, crew, shares
        self._unknown: set[Worker] = set()  # those that show what an earlier program left

    def take_stock(self) -> None:
        """Before the first frame. A board that is not there is taken to have no power."""
        for worker in self._crew.ready():
            if worker.path in self._shares.held_ma:
                self._shares.held_ma[worker.path] = worker.backend.supply.bound_ma
                if not worker.backend.supply.knows_picture:
                    self._unknown.add(worker)

    def switch(self, workers: Sequence[Worker], frame: Frame, *, patient: bool) -> Frame:
        """Gives `frame` as it is shown, since the other boards keep their shares of a limit."""
        self._reserve_for_absent()
        others = [worker.path for worker in self._crew.workers if worker not in workers]
        frame = self._shares.fitted_around(frame, others)
        self._preload(workers, frame, patient=patient)
        if not self._shares.covers(needs := self._shares.needs(frame)):
            frame = self._share_out(workers, frame, needs)

        # A board that has fallen silent still gets its turn, in case it is only slow.
        workers = [worker for worker in workers if not worker.error]
        send = self._sender(frame)
        slow = [each for each in workers if each.is_busy or not each.backend.switches_at_once]
        for worker in slow:
            worker.start(send)
        for worker in workers:
            if worker not in slow:
                worker.do(send)
        self._unknown.difference_update(workers)
        self._crew.finish(slow, patient=patient)
        return frame

    def rejoining(self, worker: Worker, frame: Frame) -> Job:
        """A job for an absent board, which is safe whenever it succeeds."""
        return self._sender(self._shares.within_share(frame, worker.path))

    def _preload(self, workers: Sequence[Worker], frame: Frame, *, patient: bool) -> None:
        """UARTs are written from this thread. Whatever may have to wait goes to its worker."""

        def preload(board: PortBackend) -> None:
            board.preload(frame)

        # All are encoded before any worker starts, since they would contend for Python's lock.
        sessions = {worker: worker.backend.queue_preload(frame) for worker in workers}
        spooled = {}
        for worker, session in sessions.items():
            if session and isinstance(session.port, SpooledPort):
                spooled[worker] = session
            else:
                worker.start(preload)
        drain_together([*spooled.values()])
        for worker, session in spooled.items():
            if session.in_flight or not session.connected:
                worker.start(preload)
        self._crew.finish(workers, patient=patient)

    def _sender(self, frame: Frame) -> Job:
        held_ma = dict(self._shares.held_ma)

        def send(board: PortBackend) -> None:
            board.supply.restrict(held_ma.get(board.config.path, math.inf))
            board.send(frame)

        return send

    def _share_out(self, workers: Sequence[Worker], frame: Frame, needs: Currents) -> Frame:
        """Make room for the frame that is returned. If need be, currents fall before any rises."""
        shares, unknown = self._shares, self._unknown
        limited = [worker for worker in workers if worker.path in shares.held_ma]
        self._take_back([worker for worker in limited if worker not in unknown])
        self._reserve_for_absent()
        if not shares.can_grant(needs):
            # To a board whose picture is unknown, any frame but a dark one may be a rise.
            dark = Frame(self._config.dark_levels(), frame.settings) if unknown else frame
            falling = [
                worker
                for worker in self._crew.ready(limited)
                if worker in unknown or needs[worker.path] < shares.held_ma[worker.path]
            ]
            for worker in falling:
                worker.start(self._sender(dark if worker in unknown else frame))
            self._crew.finish(falling)
            self._take_back(falling)
            frame = shares.fitted_around(frame, shares.held_ma)
            needs = shares.needs(frame)
        shares.grant(needs, [worker.path for worker in workers if not worker.error])
        return frame

    def _take_back(self, workers: Sequence[Worker]) -> None:
        """Cut these boards' shares to what they draw, once their last frame is showing."""
        self._crew.run(settled := self._crew.ready(workers), settle)
        for worker in self._crew.ready(settled):
            self._shares.held_ma[worker.path] = worker.backend.supply.settled_ma()

    def _reserve_for_absent(self) -> None:
        for worker in self._crew.workers:
            if worker.error and not worker.is_busy:
                self._shares.reserve(worker.path, worker.backend.supply.bound_ma)

"""The owner of the light. After every event, it takes the steps that its `Ledger` allows.

A rig has one board or several. They switch together, and one that fails leaves the others alone.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from operator import methodcaller
from typing import Any, Self

from ..chips.diagnosis import Diagnosis, Health
from ..chips.driver import Allowance, Driver
from ..errors import DeviceError, Error, InputError, LinkError
from ..fpga import BLANK_STAMP
from ..frame import Frame
from ..ledger import Ledger, Step
from ..levels import RigLevels
from ..links.access import PortBusy
from ..links.port import WallClock
from ..links.session import BoardReset
from ..rigfile import RigConfig
from ..rigfile.limits import current_ma
from .base import Backend
from .board import Board, key_of
from .checkup import of_board
from .crew import LOOK_EVERY_S, Crew
from .records import Entry, Records
from .spool import SpooledPort, drain_together

_log = logging.getLogger(__name__)

RETRY_S = 0.25
_MOST_ROUNDS_IN_A_CALL = 3
_TIGHTEN_EVERY_S = 600
_SILENT = "the board has stopped answering"

Task = Callable[[Board], object]
_CONNECT, _SETTLE = methodcaller("connect"), methodcaller("settle")


class Boards(Backend):
    """Only one thread may use it. `crew` stands in for the links' threads.

    Members:
        dimmer_is_saved: whether the caller keeps the dimmer for later programs too.

    Raises:
        LinkError: only if every board is absent, or if another process has one at the start.
    """

    def __init__(
        self, config: RigConfig, boards: Sequence[Board], crew: Crew | None = None
    ) -> None:
        super().__init__(config)
        self.boards, self.records = boards, Records(config)
        self.dimmer, self.dimmer_is_saved = 1.0, False
        self._crew = crew or Crew()
        self._linked = [board for board in boards if not board.is_on_bus]
        self._simulated = [board for board in self._linked if board.virtual]
        is_one_clock = len(self._linked) == 1 or 0 < len(self._simulated) == len(self._linked)
        self._wall = WallClock()
        self._clock = self._linked[0].clock if is_one_clock else self._wall
        self._board_of = {name: board for board in boards for name in board.names}
        self._errors: dict[Board, Error] = {}
        self._connecting: set[Board] = set()
        self._met: set[Board] = set()
        self._failures: list[DeviceError] = []
        self._wanted: tuple[Frame, float] | None = None
        self._leaving: Collection[str] = ()
        self._warned: set[str] = set()
        self._retry_at_s = self._tighten_at_s = -math.inf
        self._start_ledger()

    def opened(self) -> Self:
        """Fail only if nothing can be reached. Later calls report and retry what is missing."""
        with ExitStack() as on_failure:
            on_failure.callback(self._release)
            self._connect(self.boards)
            self._finish(self.boards, patient=True)
            for board, error in self._errors.items():
                # A busy port's user is most likely driving this rig's other chips too.
                is_fatal = isinstance(error, PortBusy) or not isinstance(error, LinkError)
                if is_fatal or (len(self._errors) == len(self.boards) and not self.config.rigs):
                    raise (
                        type(error)(f"{board.config.path}: {error}") if self.config.rigs else error
                    )
            if len(self._errors) < len(self.boards):
                # A bus is opened again by its next transfer, whose failure is that of a chip.
                for board in [each for each in self._errors if each.is_on_bus]:
                    del self._errors[board]
                    self._meet(board)
            if self.config.rigs:
                self._report()
            on_failure.pop_all()
        return self

    @property
    def now(self) -> float:
        return self._clock.now

    @property
    def drivers(self) -> dict[str, Driver[Any]]:
        return {name: driver for board in self.boards for name, driver in board.drivers.items()}

    def send(self, frame: Frame) -> None:
        self._want(frame, self.dimmer)
        self._attend()

    def wait(self, seconds: float, *, patient: bool = False) -> None:
        """If `patient`, a board that has just fallen silent gets the time to answer or to fail."""
        self._attend(_SETTLE, patient=patient)
        end_s = self.now + seconds
        while end_s - self.now > (pause_s := self._pause_s()):
            self._sleep(pause_s)
            self.poll()
        self._sleep(max(end_s - self.now, 0))

    def poll(self) -> float:
        # A board that falls silent should keep no more of a limit than it needs.
        loose = {self._board_of[name] for name in self._ledger.unconfirmed()}
        self._attend(lambda board: board.settle() if board in loose else board.poll())
        if self._wanted and self._wall.now >= self._tighten_at_s:
            self._tighten_at_s = self._wall.now + _TIGHTEN_EVERY_S
            for board in filter(self.records.is_ours, self._ready()):
                self.records.cover(board, self._ledger, tighten=True)
        return self._pause_s()

    def operate(self, device: str, operation: str) -> Any:
        self._finish([board := self._board_of[device]], patient=True)
        if self._ledger.unconfirmed():
            self._run(self._ready(), _SETTLE, patient=True)
        return board.operate(device, operation)

    def examine(self) -> list[Diagnosis]:
        """Run the checks of `ledloom doctor`, and then show the last frame again."""
        self._finish(self.boards, patient=True)
        self._run(self._ready(), _SETTLE, patient=True)
        found: list[Diagnosis] = []
        for board in self.boards:
            own: list[Diagnosis] = []
            if board not in self._errors:
                self._do(board, lambda each: own.extend(each.examine()))  # noqa: B023
                self._ledger.doubt(board.names)
            if error := self._errors.get(board):
                own.append(Diagnosis(Health.FAILED, "link", str(error)))
            found += of_board(board.config.path, own) if self.config.rigs else own
        # A chip that has failed is among the findings.
        with suppress(DeviceError):
            self.wait(0)
        return found

    def close(self) -> None:
        try:
            if self._wanted and len(self.absent) < len(self.config.boards):
                self._attend(_SETTLE, patient=True)
        finally:
            self._release()

    def known_levels(self) -> RigLevels:
        """What earlier programs have left showing. A device whose levels are unknown has none."""
        levels = self.config.dark_levels()
        for board in self.boards:
            is_blank = board.fpga and board.fpga.stamp == BLANK_STAMP
            for name, entry in self.records.entries(board).items():
                if entry.levels is not None:
                    levels[name] = entry.levels
                elif not is_blank:
                    del levels[name]
        return levels

    def spare(self, devices: Collection[str]) -> None:
        """Send these devices nothing. They must share no limit with the others."""
        self._ledger.spared = devices

    def darken_all_but(self, config: RigConfig) -> None:
        """Keep dark the devices that `config` no longer has, which nobody would count any more."""
        before, were_leaving = self.config, self._leaving
        self._leaving = [n for n in before.devices if _place(before, n) != _place(config, n)]
        if not (self._wanted and (self._leaving or were_leaving)):
            return
        self._want(*self._wanted)
        boards = {self._board_of[name] for name in self._leaving}
        self._finish(boards, patient=True)
        self._connect([board for board in boards if not self._is_ready(board)])
        self._finish(boards, patient=True)
        with suppress(Error):
            self.wait(0, patient=True)
        for name in set(self._leaving) - config.devices.keys():
            is_counted = not before.sharing_a_limit([name]).isdisjoint(config.limits_over)
            if is_counted and self._ledger.bound_ma(name):
                raise InputError(
                    f"{name!r} cannot be reached and may still be lit, so `max_current` must go on "
                    "counting it; bring it back, or cut its power and restart the service"
                )

    def inherit(self, other: "Boards") -> None:
        """Take over what the owner before a reload knew, before the first frame."""
        self.records.inherit(other.records)
        self._start_ledger()
        for board in self._ready():
            self._meet(board)

    def error_counts(self) -> dict[str, int]:
        """Those of the links, from when they were opened."""
        totals: Counter[str] = Counter()
        for session in (board.fpga.session for board in self.boards if board.fpga):
            totals.update(resent_packets=session.resent_packets, bad_replies=session.bad_replies)
        return dict(totals)

    def _start_ledger(self) -> None:
        entries = {n: each for b in self.boards for n, each in self.records.entries(b).items()}
        self._ledger = ledger = Ledger(self.config, {n: e.most_ma for n, e in entries.items()})
        self._met.clear()
        allow(ledger, self.config, self.drivers.values())

    def _want(self, frame: Frame, dimmer: float) -> None:
        self._wanted = frame, dimmer
        if self._leaving:
            frame = frame.with_levels({name: 0 * frame.levels[name] for name in self._leaving})
        self._ledger.want(frame, dimmer)

    def _attend(self, task: Task | None = None, *, patient: bool = False) -> None:
        """Bring every board that answers to the wanted frame, and then do `task` on it."""
        for _ in range(_MOST_ROUNDS_IN_A_CALL):
            self._look_for_absent(patient)
            self._converge(patient)
            if task:
                self._run(self._ready(), task, patient=patient)
            was_reset = any(isinstance(error, BoardReset) for error in self._errors.values())
            if not (was_reset or (task and self._next_step())):
                break
        self._report()

    def _look_for_absent(self, patient: bool) -> None:
        """In the background and only from time to time, unless there is nothing else to do."""
        late = [board for board in self._crew.busy if patient and board not in self._errors]
        self._finish(late, patient=True)
        if len(ready := self._ready()) == len(self.boards):
            return
        if is_due := not ready or self._wall.now >= self._retry_at_s:
            self._retry_at_s = self._wall.now + RETRY_S
        gone = [b for b in self.boards if b not in ready and b not in self._crew.busy]
        # These answer at once, if at all.
        quick = [b for b in gone if b.virtual or isinstance(self._errors.get(b), BoardReset | None)]
        self._connect(gone if is_due else quick)
        self._finish(quick if ready else self.boards, patient=patient or not ready)

    def _connect(self, boards: Collection[Board]) -> None:
        for board in boards:
            self._connecting.add(board)
            if board.is_on_bus or len(self.boards) == 1:
                self._do(board, _CONNECT)
            else:
                self._crew.start(board, board.connect)

    def _meet(self, board: Board) -> None:
        """Tell the ledger what a board that has just been connected may be drawing."""
        entries, drawing_ma = self.records.entries(board), board.drawing_ma()
        is_current = self.records.is_current(board)
        is_foreign = not is_current and board.fpga and board.fpga.stamp not in (None, BLANK_STAMP)
        for name in board.names:
            if name in drawing_ma:
                self._ledger.meet(name, most_ma=drawing_ma[name], is_exact=not drawing_ma[name])
            elif board in self._met and not is_foreign:
                self._ledger.meet(name, most_ma=self._ledger.bound_ma(name))
            elif is_current and (entry := entries.get(name)) and entry.most_ma < math.inf:
                self._ledger.meet(name, most_ma=entry.most_ma, is_exact=entry.is_exact)
            else:
                self._ledger.meet(name, most_ma=None)
        self._met.add(board)

    def _next_step(self) -> Step | None:
        away = [name for board in self.boards if not self._is_ready(board) for name in board.names]
        return self._ledger.step(away, self._passing_ma)

    def _passing_ma(self, name: str, frame: Frame) -> float:
        return self._board_of[name].passing_ma(name, frame)

    def _converge(self, patient: bool) -> None:
        ledger, preloaded, has_sent = self._ledger, None, False
        while step := self._next_step():
            loose = [self._board_of[name] for name in ledger.unconfirmed()] if step.waiting else []
            loose = [board for board in dict.fromkeys(loose) if self._is_ready(board)]
            # Confirming the last frame first may let several boards switch together.
            if loose and (not step.moves or has_sent or len(self._linked) > 1):
                self._run(loose, _SETTLE, patient=patient)
            elif len(self._linked) > 1 and step.frame is ledger.allowed is not preloaded:
                self._preload(preloaded := step.frame, [*step.moves, *step.waiting], patient)
            else:
                assert step.moves, "nothing can move, and nothing is left to confirm"
                self._switch(step, is_preloaded=step.frame is preloaded, patient=patient)
                has_sent = True
        if has_sent and (shown := ledger.allowed):
            self._warn_of_darkness(shown)
            self._tell(shown)

    def _preload(self, frame: Frame, names: Collection[str], patient: bool) -> None:
        """UARTs are written from this thread. Whatever may have to wait goes to its own."""
        names = set(names)
        boards = [board for board in self._linked if not names.isdisjoint(board.names)]
        # All are encoded before any thread starts, since they would contend for Python's lock.
        sessions = {board: board.queue_preload(frame, names) for board in boards}
        spooled = {b: s for b, s in sessions.items() if s and isinstance(s.port, SpooledPort)}
        for board in boards:
            if board not in spooled:
                self._crew.start(board, partial(board.preload, frame, names))
        drain_together([*spooled.values()])
        for board, session in spooled.items():
            if session.in_flight or not session.connected:
                self._crew.start(board, partial(board.preload, frame, names))
        self._finish(boards, patient=patient)

    def _switch(self, step: Step, *, is_preloaded: bool, patient: bool) -> None:
        boards = [board for board in self.boards if not step.moves.keys().isdisjoint(board.names)]
        try:
            self._ledger.begin(step)
            for board in boards:
                if board.key:
                    self.records.cover(board, self._ledger)
            quick = [board for board in boards if is_preloaded and board.switches_at_once]
            self._run(boards, methodcaller("show", step.frame, step.moves), quick, patient=patient)
        except BaseException:
            self._ledger.doubt(step.moves)
            raise

    def _run(
        self, boards: Sequence[Board], task: Task, quick: Collection[Board] = (), *, patient: bool
    ) -> None:
        """A lone link needs no thread, and neither does a `quick` task."""
        if len(self._linked) > 1:
            for board in boards:
                if not (board.is_on_bus or board in quick):
                    self._crew.start(board, partial(task, board))
        for board in boards:
            if board not in self._crew.busy:
                self._do(board, task)
        self._finish(boards, patient=patient)

    def _do(self, board: Board, task: Task) -> None:
        try:
            task(board)
        except Error as error:
            self._hear(board, error)
        else:
            self._hear(board, None)

    def _finish(self, boards: Collection[Board], *, patient: bool) -> None:
        if self._crew.busy:
            self._crew.wait(boards, patient=patient)
            # With no other board to serve, there is no hurry to call one absent.
            if not any(map(self._may_work, self._linked)):
                self._crew.wait([b for b in self._linked if b not in self._errors], patient=True)
            for board, error in self._crew.results():
                self._hear(board, error)
        if len(self._simulated) > 1:
            self._simulate_until(max(board.clock.now for board in self._simulated))

    def _may_work(self, board: Board) -> bool:
        return board not in self._errors and not self._crew.is_running(board)

    def _hear(self, board: Board, error: Error | None) -> None:
        """Take the outcome of a board's task."""
        if board.news or board.failures:
            for name, news in board.news:
                self._ledger.hear(name, news)
            self._failures += board.failures
            board.news, board.failures = [], []
        if error:
            _log.debug("%s: %s", board.config.path, error)
            self._errors[board], board.fixed_gateware = error, None
        elif board in self._connecting:
            self._errors.pop(board, None)
            self._meet(board)
        self._connecting.discard(board)

    def _is_ready(self, board: Board) -> bool:
        return board not in self._errors and board not in self._crew.busy and board.is_connected

    def _ready(self) -> list[Board]:
        return [board for board in self.boards if self._is_ready(board)]

    def _pause_s(self) -> float:
        if self._crew.busy.keys() - self._errors.keys():
            return LOOK_EVERY_S
        pauses_s = (board.pause_s if self._is_ready(board) else RETRY_S for board in self.boards)
        return min(pauses_s)

    def _sleep(self, seconds: float) -> None:
        self._clock.sleep(seconds)
        self._finish((), patient=False)

    def _simulate_until(self, time_s: float) -> None:
        """Each virtual board has its own time, which must pass while the others work too."""
        for board in self._simulated:
            if board.virtual and board not in self._crew.busy:
                board.virtual.run(time_s - board.virtual.now)

    def _warn_of_darkness(self, shown: Frame) -> None:
        for name in shown.outcome.limited.keys() - self._warned:
            is_whole = not self._ledger.failed and len(self._ready()) == len(self.boards)
            if shown.outcome.dimmer and is_whole and not shown.levels[name].any():
                self._warned.add(name)
                _log.warning(
                    "%s: `max_current` dims every lit channel below its lowest level, so the "
                    "device is dark; raise the limit, light fewer LEDs, or give a chain a greater "
                    "`depth`",
                    name,
                )

    def _report(self) -> None:
        if not (self._errors or self._crew.busy or self.absent or self._failures):
            return
        late = {board.config.path: _SILENT for board in self._crew.busy}
        before, errors = self.absent, self._errors
        self._note_absent(
            late | {b.config.path: str(errors[b]) for b in self.boards if b in errors}
        )
        failures, self._failures = self._failures, []
        of_chips = [*dict.fromkeys(map(str, failures))]
        if len(self.absent) == len(self.config.boards):
            lines = [
                self.config.label(each) + self.absent[each.path] for each in self.config.boards
            ]
            if errors and not (self.config.rigs or of_chips):
                raise next(iter(errors.values()))
            raise LinkError("\n".join(lines + of_chips))
        for board in self._linked if self.config.rigs else ():
            if (path := board.config.path) in self.absent and path not in before:
                kept_ma = sum(map(self._ledger.bound_ma, board.names))
                share = f", and leave it the {kept_ma:.0f} mA that it may draw" if kept_ma else ""
                _log.warning("%s: %s\nThe other boards carry on%s.", path, self.absent[path], share)
            elif path in before and path not in self.absent:
                _log.info("%s: the board is back", path)
        if failures:
            raise DeviceError("\n".join(of_chips)) from failures[0]

    def _release(self) -> None:
        """Save what each board is left showing, and close the ports."""
        with ExitStack() as ports:
            for board in self.boards:
                ports.callback(board.close)
            ports.callback(self._crew.stop)
            self._crew.wait(self.boards, patient=True)
            for board in filter(self.records.is_ours, self.boards):
                self.records.save(board, {name: self._entry(board, name) for name in board.names})

    def _entry(self, board: Board, name: str) -> Entry:
        ledger, shown = self._ledger, self._ledger.allowed
        bound_ma = ledger.bound_ma(name) if name in self.config.limits_over else math.inf
        if not (self._wanted and shown and self._is_ready(board)) or name in ledger.spared:
            return Entry(None, bound_ma)
        frame, dimmer = self._wanted
        # The next program would not know of this one's own dimmer.
        is_dimmed = name in self._leaving or (dimmer < 1 and not self.dimmer_is_saved)
        levels = (shown if is_dimmed else frame).levels[name]
        if ledger.is_due(name) or name in ledger.unconfirmed():
            return Entry(levels, bound_ma)
        return Entry(levels, current_ma(shown, name), is_exact=True)


def allow(ledger: Ledger, config: RigConfig, drivers: Collection[Driver[Any]]) -> None:
    """Let the drivers' own tests of their LEDs keep to the limits."""
    for driver in drivers:
        if places := config.limits_over.get(driver.name):
            limit_ma = min(config.limits[place].most_ma for place in places)
            driver.allowance = Allowance(limit_ma, partial(ledger.claim, driver.name))


def _place(config: RigConfig, name: str) -> object:
    device = config.devices.get(name)
    return device and (key_of(config, name), getattr(device.settings, "address", None))

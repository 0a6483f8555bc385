"""The owner of the light. After every event, it takes the steps that its `Ledger` allows.

A rig has one board or several. They switch together, and one that fails leaves the others alone.
"""

import atexit
import logging
import math
import weakref
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from operator import methodcaller
from typing import Any, Self

from ...base.errors import DeviceError, Error, InputError, LinkError
from ...chips.driver import Diagnosis, Driver, Health
from ...link.port import PortBusy
from ...link.session import BoardReset
from ...rigfile import RigConfig
from ...rigfile.frame import Frame
from ..ledger import Step
from .base import Backend
from .board import Board, key_of, of_board
from .crew import Crew, SpooledPort, Task, drain_together
from .records import Records

_log = logging.getLogger(__name__)

SILENT = "the board has stopped answering"  # and has not been given up yet
_MOST_ROUNDS_IN_A_CALL = 3
_TIGHTEN_EVERY_S = 600
_SETTLE = methodcaller("settle")


class Boards(Backend):
    """Raises `LinkError` only if every board is absent, or if one is busy at the start."""

    def __init__(self, config: RigConfig, boards: Sequence[Board]) -> None:
        super().__init__(config)
        self.boards, self.records, self.dimmer = boards, Records(config), 1.0
        self.dimmer_is_saved = False  # the caller saves the dimmer for later programs
        self.drivers: dict[str, Driver[Any]] = {n: b.drivers[n] for b in boards for n in b.drivers}
        self._crew = Crew(boards, self._hear)
        self._board_of = {name: board for board in boards for name in board.names}
        self._failures: list[DeviceError] = []
        self._tighten_at_s, self._is_plain = -math.inf, len(boards) == 1 and not config.limits
        self.ledger = self.records.open_ledger(boards)

    def opened(self) -> Self:
        """Fail only if nothing can be reached. Later calls report and retry what is missing."""
        crew = self._crew
        with ExitStack() as on_failure:
            on_failure.callback(self._release)
            crew.connect(self.boards)
            crew.finish(self.boards, patient=True)
            is_hopeless = len(crew.errors) == len(self.boards)
            for board, error in [*crew.errors.items()]:
                # A busy port's user is most likely driving this rig's other chips too.
                if isinstance(error, PortBusy) or not isinstance(error, LinkError):
                    raise type(error)(self.config.label(board.config) + str(error))
                # A bus is opened again by its next transfer, whose failure is that of a chip.
                if board.is_on_bus and not is_hopeless:
                    del crew.errors[board]
                    self._hear(board, True)
            if self.config.rigs or is_hopeless:
                self._report()
            on_failure.pop_all()
        _open.add(self)
        return self

    @property
    def now(self) -> float:
        return self._crew.clock.now

    def send(self, frame: Frame) -> None:
        ledger, crew = self.ledger, self._crew
        # Most frames are for one working board with no limit, and planning would add a sixth.
        if self._is_plain and crew.ready() and (moves := ledger.skip_to(frame, self.dimmer)):
            shown = ledger.allowed or frame
            try:
                crew.do(self.boards[0], lambda board: board.show(shown, moves))
            except BaseException:
                ledger.doubt(moves)
                raise
            self._tell(shown)
            if not (ledger.due or crew.errors or self._failures):
                return
        else:
            ledger.want(frame, self.dimmer)
        self._attend()

    def wait(self, seconds: float) -> None:
        self._attend(_SETTLE)
        end_s, crew = self.now + seconds, self._crew
        while end_s - self.now > (pause_s := crew.pause_s()):
            crew.clock.sleep(pause_s)
            self.poll()
        crew.clock.sleep(max(end_s - self.now, 0))
        crew.finish()

    def poll(self) -> float:
        # A board that falls silent should keep no more of a limit than it needs.
        loose, crew = {self._board_of[name] for name in self.ledger.unconfirmed()}, self._crew
        self._attend(lambda board: board.settle() if board in loose else board.poll())
        if self.ledger.wanted and crew.wall.now >= self._tighten_at_s:
            self._tighten_at_s = crew.wall.now + _TIGHTEN_EVERY_S
            self.records.tighten(crew.ready(), self.ledger)
        return crew.pause_s()

    def operate(self, device: str, operation: str) -> Any:
        self._crew.finish([board := self._board_of[device]], patient=True)
        if self.ledger.unconfirmed():
            self._crew.run(self._crew.ready(), _SETTLE, patient=True)
        return board.operate(device, operation)

    def examine(self) -> list[Diagnosis]:
        """Run the checks of `ledloom doctor`, and then show the last frame again."""
        crew, found = self._crew, {board: list[Diagnosis]() for board in self.boards}
        crew.finish(self.boards, patient=True)
        crew.run(crew.ready(), _SETTLE, patient=True)
        for board in self.boards:
            if board not in crew.errors:
                crew.do(board, lambda each: found[each].extend(each.examine()))
                self.ledger.doubt(board.names)
            if error := crew.errors.get(board):
                found[board].append(Diagnosis(Health.FAILED, "link", str(error)))
        # A chip that has failed is among the findings.
        with suppress(DeviceError):
            self.wait(0)
        return [each for b in found for each in of_board(self.config, b.config, found[b])]

    def darken_all_but(self, config: RigConfig) -> None:
        """Keep dark the devices that `config` no longer has, which nobody would count any more."""
        before, ledger, crew = self.config, self.ledger, self._crew
        leaving = {name for name in before.devices if _place(before, name) != _place(config, name)}
        if not ledger.wanted or leaving == ledger.darkened:
            return
        ledger.darkened = leaving
        ledger.want(*ledger.wanted)
        crew.finish(boards := {self._board_of[name] for name in leaving}, patient=True)
        crew.connect(boards.difference(crew.ready()))
        crew.finish(boards, patient=True)
        with suppress(Error):
            self._attend(_SETTLE, patient=True)
        for name in leaving:
            if ledger.bound_ma(name) and before.sharing_a_limit([name]) & config.limits_over.keys():
                raise InputError(
                    f"{name!r} cannot be reached and may still be lit, so `max_current` must go on "
                    "counting it; bring it back, or cut its power and restart the service"
                )

    def inherit(self, other: "Boards") -> None:
        """Take over what the owner before a reload knew, before the first frame."""
        self.records.inherit(other.records)
        self.ledger = self.records.open_ledger(self.boards)
        for board in self._crew.ready():
            self.records.introduce(board, self.ledger)

    def error_counts(self) -> dict[str, int]:
        """The errors on all links since they were opened, by their kind."""
        sessions = [board.fpga.session for board in self.boards if board.fpga]
        kinds = ("resent_packets", "bad_replies") if sessions else ()
        return {kind: sum(getattr(session, kind) for session in sessions) for kind in kinds}

    def _hear(self, board: Board, is_new: bool) -> None:
        if board.news or board.failures:
            for name, news in board.news:
                self.ledger.hear(name, news)
            self._failures += board.failures
            board.news, board.failures = [], []
        if is_new:
            self.records.introduce(board, self.ledger)

    def _attend(self, task: Task | None = None, *, patient: bool = False) -> None:
        """Bring every board that answers to the wanted frame, and then do `task` on it."""
        crew = self._crew
        for _ in range(_MOST_ROUNDS_IN_A_CALL):
            if away := self._away():
                crew.look_for_absent(patient=patient)
            self._converge(self._away() if away else away, patient)
            if task:
                crew.run(crew.ready(), task, patient=patient)
            was_reset = crew.errors and any(isinstance(e, BoardReset) for e in crew.errors.values())
            if not (was_reset or (task and self.ledger.step(self._away(), self._passing_ma))):
                break
        if crew.errors or crew.busy or self.absent or self._failures:
            self._report()

    def _away(self) -> Collection[str]:
        if len(ready := self._crew.ready()) == len(self.boards):
            return ()
        return [name for board in self.boards if board not in ready for name in board.names]

    def _passing_ma(self, name: str, frame: Frame) -> float:
        return self._board_of[name].passing_ma(name, frame)

    def _converge(self, away: Collection[str], patient: bool) -> None:
        ledger, are_several = self.ledger, len(self._crew.linked) > 1
        preloaded, has_sent = None, False
        while step := ledger.step(away, self._passing_ma):
            loose = ledger.unconfirmed().difference(away) if step.waiting else None
            # Confirming the last frame first may let several boards switch together.
            if loose and (are_several or has_sent or not step.moves):
                self._crew.run(self._boards_of(loose), _SETTLE, patient=patient)
            elif are_several and step.frame is ledger.allowed is not preloaded:
                self._preload(preloaded := step.frame, {*step.moves, *step.waiting}, patient)
            else:
                self._switch(step, is_preloaded=step.frame is preloaded, patient=patient)
                has_sent = True
                if not ledger.due:
                    break
            away = self._away()
        if has_sent and ledger.allowed:
            self._tell(ledger.allowed)

    def _boards_of(self, names: Collection[str]) -> Sequence[Board]:
        if len(names) == len(self._board_of):
            return self.boards
        return [board for board in self.boards if any(name in names for name in board.names)]

    def _preload(self, frame: Frame, names: Collection[str], patient: bool) -> None:
        """UARTs are written from this thread. Whatever may have to wait goes to its own."""
        crew, preload = self._crew, methodcaller("preload", frame, names)
        boards = [board for board in self._boards_of(names) if board.fpga]
        # All are encoded before any thread starts, since they would contend for Python's lock.
        sessions = {board: board.queue_preload(frame, names) for board in boards}
        spooled = {b: s for b, s in sessions.items() if s and isinstance(s.port, SpooledPort)}
        for board in sessions.keys() - spooled.keys():
            crew.start(board, preload)
        drain_together([*spooled.values()])
        for board, session in spooled.items():
            if session.in_flight or not session.connected:
                crew.start(board, preload)
        crew.finish(boards, patient=patient)

    def _switch(self, step: Step, *, is_preloaded: bool, patient: bool) -> None:
        assert step.moves, "nothing can move, and nothing is left to confirm"
        boards, show = self._boards_of(step.moves), methodcaller("show", step.frame, step.moves)
        try:
            self.ledger.begin(step)
            for board in boards:
                if board.key:
                    self.records.cover(board, self.ledger)
            quick = [board for board in boards if board.switches_at_once] if is_preloaded else ()
            self._crew.run(boards, show, patient=patient, quick=quick)
        except BaseException:
            self.ledger.doubt(step.moves)
            raise

    def _report(self) -> None:
        config, crew, before = self.config, self._crew, self.absent
        reasons = dict.fromkeys(crew.busy, SILENT) | crew.errors
        self._note_absent({b.config.path: str(reasons[b]) for b in self.boards if b in reasons})
        failures, self._failures = self._failures, []
        of_chips = [*dict.fromkeys(map(str, failures))]
        if len(self.absent) == len(config.boards):
            if crew.errors and not (config.rigs or of_chips):
                raise next(iter(crew.errors.values()))
            lines = [config.label(board) + self.absent[board.path] for board in config.boards]
            raise LinkError("\n".join(lines + of_chips))
        for board in crew.linked if config.rigs else ():
            if (path := board.config.path) in self.absent and path not in before:
                kept_ma = sum(map(self.ledger.bound_ma, board.names))
                share = f", and leave it the {kept_ma:.0f} mA that it may draw" if kept_ma else ""
                _log.warning("%s: %s\nThe other boards carry on%s.", path, self.absent[path], share)
            elif path in before and path not in self.absent:
                _log.info("%s: the board is back", path)
        if failures:
            raise DeviceError("\n".join(of_chips)) from failures[0]

    def _finish(self) -> None:
        try:
            if self.ledger.wanted and len(self.absent) < len(self.config.boards):
                self._attend(_SETTLE, patient=True)
        finally:
            self._release()

    def _release(self) -> None:
        with ExitStack() as ports:
            for board in self.boards:
                ports.callback(board.close)
            _open.discard(self)
            self._crew.stop()
            self._save()

    def _save(self) -> None:
        self.records.finish(self._crew.ready(), self.ledger, undimmed=self.dimmer_is_saved)


_open: weakref.WeakSet[Boards] = weakref.WeakSet()


@atexit.register
def _save_unclosed() -> None:
    for boards in _open:
        boards._save()


def _place(config: RigConfig, name: str) -> object:
    device = config.devices.get(name)
    return device and (key_of(config, name), getattr(device.settings, "address", None))

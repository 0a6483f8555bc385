"""The thread that drives one rig, so that a slow or failing board holds up nothing else."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ledloom_gateware.spec import Spec

from ..base.errors import DeviceError, Error, InputError, LinkError
from ..base.levels import RigLevels
from ..base.threads import Worker
from ..chips.settings import Settings
from ..rig.backends import Boards, open_backend
from ..rigfile import RigConfig
from ..rigfile.frame import Frame

_log = logging.getLogger(__name__)

RETRY_S = 2.0
REPEAT_COMPLAINT_S = 300.0
_POLL_SOON_S = 0.01
_OPENING_S = 1.0

T = TypeVar("T")


class _Show(NamedTuple):
    levels: RigLevels  # of the devices that have changed
    settings: Mapping[str, Settings]
    dimmer: float


class _Reconfigure(NamedTuple):
    config: RigConfig
    frame: Frame


class _Call(NamedTuple):
    """`action` is run on a working rig, once it has been sent the newest frame."""

    action: Callable[[Boards], object]
    outcome: Future[Any]
    needs_a_board: bool  # or else it is run on any open rig, and comes to None without one


class _Retry: ...


_Request = _Show | _Reconfigure | _Call | _Retry


def _merge(older: _Request, newer: _Request) -> _Request | None:
    """Frames for a board that is slow must not pile up."""
    if isinstance(older, _Show) and isinstance(newer, _Show):
        return newer._replace(levels=older.levels | newer.levels)
    return None


class RigThread:
    """Keeps a board showing the newest frame, through errors, resets and replugs.

    The public methods are for other threads, and all but `join` return at once. `first_try`
    resolves once the first frame has been sent, to None, or else to the error that stopped it.
    Levels are neither checked nor copied.
    """

    def __init__(
        self,
        config: RigConfig,
        frame: Frame,
        dimmer: float = 1,
        *,
        trace: Path | None = None,
        open_boards: Callable[..., Boards] = open_backend,
    ) -> None:
        self.first_try: Future[Exception | None] = Future()
        self._trace = trace
        self._open_boards = open_boards
        self._requests: Worker[_Request] = Worker(merge=_merge)

        # Written by the thread alone.
        self.fault: Exception | None = None  # what keeps the board or a chip from the last frame
        self._config = config
        self._frame, self._dimmer = frame, dimmer
        self._rig: Boards | None = None
        self._closed: Boards | None = None  # by a reload, until others have inherited from them
        self._due_s = math.inf
        self._hold_s: float | None = None  # of each frame
        self._is_opening = self._unreachable = False
        self._unshown = True
        self._failures: Counter[str] = Counter(board_failures=0, chip_failures=0)
        self._complaints: dict[str, float] = {}
        self._closing_error: Exception | None = None

        self._requests.start(f"board {config.path}", self._run)

    def post(self, levels: RigLevels, settings: Mapping[str, Settings], dimmer: float = 1) -> None:
        """New levels for some devices, and the settings of all."""
        self._requests.put(_Show(levels, settings, dimmer))

    def reconfigure(self, config: RigConfig, frame: Frame) -> None:
        self._requests.put(_Reconfigure(config, frame))

    def when_shown(self) -> Future[Exception | None]:
        """Resolves once all that was posted is showing, to None, or else to the `fault`."""
        return self._call(self._await_frame)

    def darken_all_but(self, config: RigConfig) -> Future[Exception | None]:
        """Before a reload. Resolves to None, or else to the reason for refusing it."""
        return self._call(lambda rig: rig.darken_all_but(config), needs_a_board=False)

    def operate(self, device: str, operation: str) -> Future[Any]:
        """Resolves to the operation's result, or else to the error that stopped it."""
        return self._call(lambda rig: rig.operate(device, operation))

    def examine(self) -> Future[Any]:
        """Resolves to the doctor's findings, or else to the error that stopped them."""
        return self._call(lambda rig: rig.examine())

    def retry_now(self) -> None:
        self._requests.put(_Retry())

    def stop(self) -> None:
        """Show what was posted, and close the rig."""
        self.retry_now()
        self._requests.stop()

    def join(self) -> Exception | None:
        """The error, already logged, that closing the rig met."""
        # A rig that is still being opened may be compiling for a minute, and has nothing to finish.
        while not (self._requests.close(_OPENING_S) or self._is_opening):
            pass
        return self._closing_error

    @property
    def is_working(self) -> bool:
        return self._rig is not None and not self._unreachable

    @property
    def absent(self) -> Mapping[Path, str]:
        """Why a board is not being driven, by its rig file."""
        rig, fault = self._rig, self.fault
        if self._unreachable and fault and not (rig and rig.absent):
            return {board.path: str(fault) for board in self._config.boards}
        return rig.absent if rig else {}

    @property
    def fixed_gateware(self) -> dict[Path, Spec]:
        """What each working board runs, if only flashing could change that."""
        boards = rig.boards if (rig := self._rig) and not self._unreachable else ()
        return {each.config.path: spec for each in boards if (spec := each.fixed_gateware)}

    def error_counts(self) -> dict[str, int]:
        rig = self._rig
        return dict(self._failures) | (rig.error_counts() if rig else {})

    def _call(
        self, action: Callable[[Boards], object], *, needs_a_board: bool = True
    ) -> Future[Any]:
        self._requests.put(call := _Call(action, Future(), needs_a_board))
        return call.outcome

    def _run(self) -> None:
        self.first_try.set_result(self._attempt(self._update))
        try:
            while True:
                self._serve(self._requests.take(self._due_s - time.monotonic()))
        finally:
            self._closing_error = self._attempt(self._close)

    def _serve(self, requests: list[_Request]) -> None:
        calls = []
        for request in requests:
            match request:
                case _Show(levels, settings, dimmer):
                    self._frame = Frame({**self._frame.levels, **levels}, settings)
                    self._dimmer, self._unshown = dimmer, True
                    # It must not hurry the retries of an absent board, unless other chips want it.
                    if self._unreachable and not (self._rig and self._config.buses):
                        continue
                case _Reconfigure():
                    self._config, self._frame = request
                    self._unshown = True
                case _Call():
                    calls.append(request)
                    continue
            self._due_s = 0
        if time.monotonic() >= self._due_s:
            self._attempt(self._update)
        for call in calls:
            self._answer(call)

    def _answer(self, call: _Call) -> None:
        outcome: object = self.fault if call.needs_a_board else None
        if self._rig and not (self._unreachable and call.needs_a_board):
            try:
                outcome = call.action(self._rig)
            except (DeviceError, InputError) as error:
                outcome = error
            except Exception as error:
                outcome = self._give_up(error)
        call.outcome.set_result(outcome)

    def _await_frame(self, rig: Boards) -> Exception | None:
        self._despite_chips(partial(rig.wait, 0))
        return self.fault

    def _attempt(self, action: Callable[[], None]) -> Exception | None:
        try:
            action()
        except Exception as error:
            return self._give_up(error)
        return None

    def _give_up(self, error: Exception) -> Exception:
        """Until the next retry."""
        self._unreachable = self._unshown = True
        self._due_s = time.monotonic() + RETRY_S
        self._complain(error)
        return error

    def _despite_chips(self, action: Callable[[], T]) -> T | None:
        """A chip that fails must not cost the others their upkeep. `poll` retries it."""
        try:
            return action()
        except DeviceError as error:
            self._complain(error)
            return None

    def _update(self) -> None:
        rig = self._current_rig()
        if shown := self._unshown:
            self._unshown, self.fault = False, None
            rig.dimmer = self._dimmer
            self._despite_chips(partial(rig.send, self._frame))
            if self._hold_s is not None:
                self._despite_chips(partial(rig.wait, self._hold_s))
        # Each poll would lengthen a trace. While frames stream, `send` does the upkeep.
        pause_s = math.inf if self._trace else _POLL_SOON_S
        if not (self._trace or shown):
            pause_s = self._despite_chips(rig.poll) or pause_s
        self._due_s = time.monotonic() + pause_s
        if self._unreachable:
            _log.info("%s: the board is working", self._config.path)
            self._unreachable = False
            self._complaints.clear()

    def _current_rig(self) -> Boards:
        rig, config = self._rig, self._config
        # The view draws the layouts that the rig was opened with.
        if rig and rig.config is not config and (rig.view_url or _differ(rig.config, config)):
            self._closed = rig
            self._attempt(self._close)
        if not self._rig:
            self._is_opening = True
            try:
                rig = self._open_boards(self._config, trace=self._trace)
            finally:
                self._is_opening = False
            rig.dimmer_is_saved = True
            if self._closed:
                rig.inherit(self._closed)
            self._rig, self._closed, self._unshown = rig, None, True
            # A virtual board's time stands still unless it is waited for.
            simulated = [board.config for board in rig.boards if board.virtual]
            cycles_s = [1 / each.refresh_hz for b in simulated for each in b.schedules.values()]
            self._hold_s = 2 * max(cycles_s, default=0) if simulated else None
        return self._rig

    def _close(self) -> None:
        rig, self._rig = self._rig, None
        if rig:
            with closing(rig):
                if self._trace:
                    rig.wait(rig.config.trace_hold_s)

    def _complain(self, error: Exception) -> None:
        self.fault = error
        self._failures["chip_failures" if isinstance(error, DeviceError) else "board_failures"] += 1
        now_s = time.monotonic()
        self._complaints = {text: end for text, end in self._complaints.items() if end > now_s}
        if str(error) not in self._complaints:
            self._complaints[str(error)] = now_s + REPEAT_COMPLAINT_S
            is_bug = not isinstance(error, Error | OSError)
            retry = "; trying again" if isinstance(error, LinkError) else ""
            _log.error("%s: %s%s", self._config.path, error, retry, exc_info=is_bug)


def _differ(one: RigConfig, other: RigConfig) -> bool:
    """In anything that an open rig depends on."""

    def needs(config: RigConfig) -> object:
        boards = [(b.path, b.link, b.load, b.hardware, b.watchdog_s) for b in config.boards]
        displays = [set(display.places) for display in config.displays.values()]
        return boards, config.settings, config.limits, displays

    return needs(one) != needs(other)

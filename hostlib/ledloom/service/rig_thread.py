"""The thread that drives one rig, so that a slow or failing board holds up nothing else."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import TypeVar

from ledloom_gateware.spec import Spec

from ..errors import DeviceError, Error, LinkError
from ..frame import Frame
from ..rig import Rig, trace_hold_s
from ..rigfile import RigConfig

log = logging.getLogger(__name__)

RETRY_S = 2.0
REPEAT_COMPLAINT_S = 300.0
_POLL_SOON_S = 0.01
_OPENING_S = 1.0

T = TypeVar("T")


class _Bell:
    """Wakes one thread, with much less work than a `Condition`. Ringers must take turns."""

    def __init__(self) -> None:
        self._silence = threading.Lock()

    def ring(self) -> None:
        if self._silence.locked():
            self._silence.release()

    def wait(self, timeout_s: float) -> None:
        """It may return early, for a ring that came before the call."""
        self._silence.acquire(True, -1 if timeout_s == math.inf else timeout_s)


class RigThread:
    """Keeps a board showing the newest frame, through errors, resets and replugs.

    The public methods are for other threads, and all but `join` return at once. `first_try`
    resolves once the first frame has been sent, to None, or else to the error that stopped it.
    Frames are neither checked nor copied. The first, and the first of a new `config`, must have
    every device.
    """

    def __init__(
        self,
        config: RigConfig,
        frame: Frame,
        *,
        trace: Path | None = None,
        open_rig: Callable[..., Rig] = Rig,
    ) -> None:
        self.first_try: Future[Exception | None] = Future()
        self._trace = trace
        self._open_rig = open_rig

        # The mailbox. A newer frame replaces an older one, device by device.
        self._mail = threading.Lock()
        self._bell = _Bell()
        self._config = config
        self._frame = dict(frame)
        self._new_frame = True
        self._urgent = True
        self._stopping = False
        self._waiters: list[Future[Exception | None]] = []

        # Written by the thread, and read by any.
        self.fault: Exception | None = None  # what keeps the board or a chip from the last frame
        self._is_opening = False
        self._failures: Counter[str] = Counter(board_failures=0, chip_failures=0)

        # The thread's own.
        self._rig: Rig | None = None
        self._due_s = math.inf
        self._unreachable = False
        self._unshown = True
        self._complaints: dict[str, float] = {}
        self._closing_error: Exception | None = None

        self._thread = threading.Thread(target=self._run, name=f"board {config.path}", daemon=True)
        self._thread.start()

    def post(self, frame: Frame) -> None:
        with self._mail:
            self._frame.update(frame)
            self._new_frame = True
            self._bell.ring()

    def reconfigure(self, config: RigConfig, frame: Frame) -> None:
        with self._mail:
            self._config = config
            self._frame = dict(frame)
            self._new_frame = self._urgent = True
            self._bell.ring()

    def when_shown(self) -> Future[Exception | None]:
        """Resolves once all that was posted is showing, to None, or else to the `fault`."""
        waiter: Future[Exception | None] = Future()
        with self._mail:
            self._waiters.append(waiter)
            self._bell.ring()
        return waiter

    @property
    def flashed(self) -> Spec | None:
        """The gateware of a board that is working."""
        fpga = self._rig.fpga if self._rig else None
        return fpga.flashed if fpga and fpga.session.connected and not self._unreachable else None

    def error_counts(self) -> dict[str, int]:
        """Those of the link count from when the board was opened."""
        counts = dict(self._failures)
        if fpga := self._rig.fpga if self._rig else None:
            session = fpga.session
            counts |= {"resent_packets": session.resent_packets, "bad_replies": session.bad_replies}
        return counts

    def retry_now(self) -> None:
        with self._mail:
            self._urgent = True
            self._bell.ring()

    def stop(self, frame: Frame) -> None:
        """Show `frame`, and close the rig."""
        with self._mail:
            self._frame.update(frame)
            self._new_frame = self._stopping = self._urgent = True
            self._bell.ring()

    def join(self) -> Exception | None:
        """The error, already logged, that closing the rig met."""
        self._thread.join(_OPENING_S)
        # A rig that is still being opened may be compiling for a minute, and has nothing to finish.
        while self._thread.is_alive() and not self._is_opening:
            self._thread.join(_OPENING_S)
        return self._closing_error

    def _run(self) -> None:
        stopping, first = False, True
        while not stopping:
            self._await_work()
            with self._mail:
                config, frame, stopping = self._config, dict(self._frame), self._stopping
                self._unshown |= self._new_frame
                # A client that waits must not hurry the retries of a board that is away.
                is_due = self._has_mail() or time.monotonic() >= self._due_s
                waiters, self._waiters = self._waiters, []
                self._new_frame = self._urgent = False
            if is_due:
                error = self._attempt(config, self._update, config, frame)
            if waiters:
                self._answer(config, waiters)
            if first:
                first = False
                self.first_try.set_result(error)
        self._closing_error = self._attempt(config, self._close)

    def _await_work(self) -> None:
        """Or until upkeep is due. Mail that comes after the look rings the bell."""
        while (
            not (self._has_mail() or self._waiters)
            and (left_s := self._due_s - time.monotonic()) > 0
        ):
            self._bell.wait(left_s)

    def _has_mail(self) -> bool:
        # Frames must not hurry the retries of a board that is away, unless other chips want them.
        wanted = not self._unreachable or bool(self._rig and self._config.buses)
        return self._urgent or (self._new_frame and wanted)

    def _answer(self, config: RigConfig, waiters: list[Future[Exception | None]]) -> None:
        if self._rig and not self._unreachable:
            self._attempt(config, self._despite_chips, config, self._rig.wait)
        for waiter in waiters:
            waiter.set_result(self.fault)

    def _attempt(
        self, config: RigConfig, action: Callable[..., object], *arguments: object
    ) -> Exception | None:
        try:
            action(*arguments)
        except Exception as error:
            self._unreachable = self._unshown = True
            self._due_s = time.monotonic() + RETRY_S
            self._complain(config, error)
            return error
        return None

    def _despite_chips(self, config: RigConfig, action: Callable[[], T]) -> T | None:
        """A chip that fails must not cost the others their upkeep. `Rig.poll` retries it."""
        try:
            return action()
        except DeviceError as error:
            self._complain(config, error)
            return None

    def _update(self, config: RigConfig, frame: Frame) -> None:
        rig = self._rig_for(config)
        if shown := self._unshown:
            self._unshown, self.fault = False, None
            self._despite_chips(config, partial(rig.send, frame))
            if rig.virtual:
                # Its time moves only in here, so let the frame be seen.
                seen_s = max((2 / s.refresh_hz for s in config.schedules.values()), default=0)
                self._despite_chips(config, partial(rig.wait, seen_s))
        # Each poll would lengthen a trace. While frames stream, `send` does the upkeep.
        pause_s = math.inf if self._trace else _POLL_SOON_S
        if not (self._trace or shown):
            pause_s = self._despite_chips(config, rig.poll) or pause_s
        self._due_s = time.monotonic() + pause_s
        if self._unreachable:
            log.info("%s: the board is working", config.path)
            self._unreachable = False
            self._complaints.clear()

    def _rig_for(self, config: RigConfig) -> Rig:
        if self._rig and self._rig.config is not config:
            # The view draws the layouts that the rig was opened with.
            redraw = self._rig.view_url is not None
            if redraw or _hardware(self._rig.config) != _hardware(config):
                self._attempt(config, self._close)
        if not self._rig:
            self._is_opening = True
            try:
                self._rig = self._open_rig(config, trace=self._trace)
            finally:
                self._is_opening = False
            self._unshown = True
        return self._rig

    def _close(self) -> None:
        rig, self._rig = self._rig, None
        if rig:
            with rig:
                if self._trace:
                    rig.wait(trace_hold_s(rig.config))

    def _complain(self, config: RigConfig, error: Exception) -> None:
        self.fault = error
        self._failures["chip_failures" if isinstance(error, DeviceError) else "board_failures"] += 1
        now_s = time.monotonic()
        self._complaints = {text: end for text, end in self._complaints.items() if end > now_s}
        if str(error) not in self._complaints:
            self._complaints[str(error)] = now_s + REPEAT_COMPLAINT_S
            is_bug = not isinstance(error, Error | OSError)
            retry = "; trying again" if isinstance(error, LinkError) else ""
            log.error("%s: %s%s", config.path, error, retry, exc_info=is_bug)


def _hardware(config: RigConfig) -> object:
    """All that an open rig depends on."""
    devices = {name: (d.settings, d.max_current_ma) for name, d in config.devices.items()}
    limits = config.max_current_ma, config.watchdog_s
    return config.link, config.hardware, devices, limits

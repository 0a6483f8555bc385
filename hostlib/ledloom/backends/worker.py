"""One thread for each board, so that the links are written in parallel."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from queue import SimpleQueue

from ..errors import DeviceError, Error
from ..mailbox import Mailbox
from .port import PortBackend

Job = Callable[[PortBackend], object]

_LOOK_EVERY_S = 0.02


def settle(board: PortBackend) -> None:
    board.wait(0)


class Worker:
    """Its backend belongs to its thread while it `is_busy`, and to the caller otherwise."""

    def __init__(self, backend: PortBackend, crew: "Crew") -> None:
        self.backend, self.path = backend, backend.config.path
        self.error: Error | None = None  # that kept the last job from the board
        self.result: object = None  # of the last job that succeeded
        self._crew = crew
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._unfinished: deque[Job] = deque()
        self._heard: tuple[object, float] = None, 0.0  # the board's last reply, and when it was new
        threading.Thread(target=self._run, name=f"link of {self.path}", daemon=True).start()

    @property
    def is_busy(self) -> bool:
        return bool(self._unfinished)

    def start(self, job: Job) -> None:
        if not self._unfinished:
            self._heard = self.backend.last_reply, time.monotonic()
        self._unfinished.append(job)
        self._jobs.put(job)

    def do(self, job: Job) -> None:
        """In the calling thread."""
        try:
            self.result, self.error = job(self.backend), None
        except DeviceError as failure:
            self.error = None
            self._crew.failures.append(failure)
        except Error as error:
            self.error = error

    def is_silent(self) -> bool:
        """Whether its board has not answered for longer than a working one would take."""
        if (reply := self.backend.last_reply) is not self._heard[0]:
            self._heard = reply, time.monotonic()
        return time.monotonic() - self._heard[1] > self.backend.longest_silence_s

    def stop(self) -> None:
        self._jobs.put(None)

    def _run(self) -> None:
        while job := self._jobs.get():
            try:
                self.do(job)
            except BaseException as error:
                self._crew.crashes.append(error)
            self._unfinished.popleft()
            self._crew.note_progress()


class Crew:
    """The workers of one rig. Only one thread may give them jobs."""

    def __init__(self, backends: Sequence[PortBackend]) -> None:
        self.failures: deque[DeviceError] = deque()
        self.crashes: deque[BaseException] = deque()
        self._awaited: Sequence[Worker] = ()
        self._finished: Mailbox[None] = Mailbox()
        self.workers = [Worker(backend, self) for backend in backends]
        self.simulated = [worker for worker in self.workers if worker.backend.virtual]

    def ready(self, among: Sequence[Worker] | None = None) -> list[Worker]:
        """Those that are idle, and whose board is there."""
        workers = self.workers if among is None else among
        return [worker for worker in workers if not (worker.is_busy or worker.error)]

    def run(self, workers: Sequence[Worker], job: Job, *, patient: bool = False) -> None:
        for worker in workers:
            worker.start(job)
        self.finish(workers, patient=patient)

    def finish(self, workers: Sequence[Worker], *, patient: bool = False) -> None:
        """Wait for their jobs. Unless `patient`, one whose board falls silent is left busy."""
        while busy := [w for w in workers if w.is_busy and (patient or not w.is_silent())]:
            self._awaited = busy
            if any(worker.is_busy for worker in busy):
                self._finished.take(_LOOK_EVERY_S)
        if self.crashes:
            raise self.crashes.popleft()
        if self.simulated:
            self.simulate_until(max(worker.backend.now for worker in self.simulated))

    def simulate_until(self, time_s: float) -> None:
        """Each virtual board has its own time, which must pass while the others work too."""
        for worker in self.simulated:
            if (board := worker.backend.virtual) and not worker.is_busy:
                board.run(time_s - board.now)

    def note_progress(self) -> None:
        # Waking a thread costs as much as a small frame, so only the last worker does it.
        if not any(worker.is_busy for worker in self._awaited):
            self._finished.wake()

"""Make LEDs safe to remove.

The kernel takes an LED's trigger away before it takes the `trigger` file away. A client that
writes the file in between attaches a timer to freed memory, and the kernel panics. So the file is
first made read-only, which in sysfs stops even root, and those who have it open are waited for.

Run as a program, this outlives the service to wait for a client that keeps the file open.
"""

import fcntl
import logging
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from .uleds import CLASS

_log = logging.getLogger(__name__)

_WRITE_IN_FLIGHT_S = 0.02
_PATIENCE_S = 0.5


def seal(fds: Mapping[str, int], *, keep_triggers: bool = False) -> None:
    """Afterwards the files in `fds`, which are keyed by the LEDs' names, may be closed."""
    if not fds:
        return
    with ExitStack() as stack:
        files = []
        for name in fds:
            # A file that was never handed to us was not handed to any client either.
            with suppress(FileNotFoundError, PermissionError):
                path = CLASS / name / "trigger"
                if not keep_triggers and path.stat().st_mode & 0o200:
                    files.append(stack.enter_context(path.open("wb", buffering=0)))
                path.chmod(0o444)
        time.sleep(_WRITE_IN_FLIGHT_S)
        for file in files:
            file.write(b"none")

    if busy := _wait_for_writers(list(fds), _PATIENCE_S):
        _log.warning("%s will stay until a client closes its `trigger` file", ", ".join(busy))
        subprocess.Popen(
            # -I keeps the working folder off the import path of what may be root.
            [sys.executable, "-I", "-m", __name__, *busy],
            pass_fds=[fds[name] for name in busy],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )


def unseal(name: str) -> None:
    with suppress(FileNotFoundError, PermissionError):
        path = CLASS / name / "trigger"
        # The file has a group only where the udev rules share it.
        path.chmod(0o664 if path.stat().st_gid else 0o644)


def _wait_for_writers(names: list[str], patience_s: float) -> list[str]:
    deadline_s = time.monotonic() + patience_s
    while (names := list(filter(_has_writer, names))) and time.monotonic() < deadline_s:
        time.sleep(0.1)
    return names


def _has_writer(name: str) -> bool:
    """A read lease is refused for exactly as long as anyone has the file open for writing."""
    try:
        with (CLASS / name / "trigger").open("rb") as file:
            # A broken lease sends SIGIO, which would end us. SIGURG is ignored.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


if __name__ == "__main__":
    _wait_for_writers(sys.argv[1:], float("inf"))

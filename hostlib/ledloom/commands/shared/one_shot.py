"""Open a rig for a command that changes some lights and then exits."""

import fcntl
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...backends import find_backend_in_service, open_backend
from ...errors import LinkError
from ...rig import Rig
from ...rigfile import RigConfig
from .saved_levels import remembering, starts_dark

LONGEST_TURN_S = 10
_RETRY_S = 0.02


@contextmanager
def one_shot(config: RigConfig, trace: Path | None, *, real_time: bool = False) -> Iterator[Rig]:
    """The rig through its service, or else with the levels that the last such command left."""
    if not trace and (service := find_backend_in_service(config)):
        with Rig(config, service) as rig:
            yield rig
    else:
        with (
            _in_turn(config),
            Rig(config, open_backend(config, trace=trace, real_time=real_time)) as rig,
            remembering(rig),
        ):
            yield rig
            rig.wait(config.trace_hold_s if trace else 0)
        rig.backend.tell_what_follows()
    if config.rigs:
        fail_for_absent(rig.absent)


def fail_for_absent(boards: Collection[Path | str]) -> None:
    if boards:
        raise LinkError(f"the light has not changed on {', '.join(map(str, boards))}")


@contextmanager
def _in_turn(config: RigConfig) -> Iterator[None]:
    """Two commands at once would each save the levels without the other's change."""
    if starts_dark(config):
        yield
        return
    deadline_s = time.monotonic() + LONGEST_TURN_S
    with config.path.open("rb") as lock:
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline_s:
                    raise LinkError(
                        f"{config.path} is busy: another `ledloom set` or `ledloom play` has "
                        f"used it for {LONGEST_TURN_S} s; stop that one first"
                    ) from None
                time.sleep(_RETRY_S)
        yield

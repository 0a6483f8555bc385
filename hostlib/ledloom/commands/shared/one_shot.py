"""Open a rig for a command that changes some lights and then exits."""

import fcntl
import logging
import signal
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from ...base.errors import Error, LinkError
from ...base.saved import saved_dimmer
from ...rig.backends import Backend, Boards, find_backend_in_service, keeps_light, open_backend
from ...rig.backends.records import dimmer_subject
from ...rig.rig import Rig
from ...rigfile import RigConfig
from .status import percent

_log = logging.getLogger(__name__)

LONGEST_TURN_S = 10
_RETRY_S = 0.02


class UnknownLevels(Error):
    """The command would have to guess what a device shows."""


@contextmanager
def one_shot(
    config: RigConfig,
    trace: Path | None,
    *,
    replaces: Collection[str] = (),
    adds_to: Collection[str] = (),
    watch: Callable[[Backend], None] | None = None,
) -> Iterator[Rig]:
    """The rig through its service, or else with the saved levels and the saved dimmer.

    The command sets every channel of the devices that it `replaces`, and needs the present levels
    of the others that it `adds_to`. With a view to `watch` it, a virtual board keeps to the wall
    clock.
    """
    unsaved: list[Error] = []
    if not trace and (service := find_backend_in_service(config)):
        with Rig(config, service) as rig:
            if watch:
                watch(service)
            yield rig
    else:
        with (
            in_turn(config) if keeps_light(config) else nullcontext(),
            ending_as_on_ctrl_c(signal.SIGTERM),
            Rig(config, boards := open_backend(config, trace=trace, real_time=bool(watch))) as rig,
        ):
            boards.records.on_error, boards.dimmer_is_saved = unsaved.append, True
            _stage_saved(rig, boards, replaces, adds_to)
            if watch:
                watch(boards)
            yield rig
            rig.wait(config.trace_hold_s if trace else 0)
        _log_hints(boards, is_traced=bool(trace))
    fail_for_absent(rig.absent)
    if unsaved:
        raise Error(f"the light has changed, but {unsaved[0]}")


def fail_for_absent(boards: Collection[Path | str]) -> None:
    if boards:
        raise LinkError(f"the light has not changed on {', '.join(map(str, boards))}")


@contextmanager
def in_turn(config: RigConfig, kind: int = fcntl.LOCK_EX) -> Iterator[None]:
    """Two commands at once would each save the levels without the other's change."""
    deadline_s = time.monotonic() + LONGEST_TURN_S
    with config.path.open("rb") as lock:
        while True:
            try:
                fcntl.flock(lock, kind | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline_s:
                    raise LinkError(
                        f"{config.path} is busy: another `ledloom set`, `play` or `dim` has used "
                        f"it for {LONGEST_TURN_S} s; stop that one first, or run them all through "
                        "`ledloom serve`"
                    ) from None
                time.sleep(_RETRY_S)
        yield


@contextmanager
def ending_as_on_ctrl_c(*signals: int) -> Iterator[None]:
    """These signals raise `KeyboardInterrupt` too, so that the command can still clean up."""
    with ExitStack() as stack:
        for number in signals:
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        yield


def _stage_saved(
    rig: Rig, boards: Boards, replaces: Collection[str], adds_to: Collection[str]
) -> None:
    config, known = rig.config, boards.records.known_levels(boards.boards)
    unknown = [name for name in config.devices if name not in known and name not in replaces]
    reached = [name for name in unknown if config.board_of(name).path not in rig.absent]
    if needed := [name for name in reached if name in adds_to]:
        raise UnknownLevels(
            f"the levels of {', '.join(needed)} are unknown, since another user or a program that "
            "was killed has set them; give every channel once, as in "
            f"`ledloom set {config.path} {needed[0]} all=off`"
        )
    spared = boards.ledger.spared = [
        n for n in unknown if config.sharing_a_limit([n]) <= {*unknown}
    ]
    for name in reached:
        if name not in spared:
            _log.warning("%s goes dark, since its levels are unknown and it shares a limit", name)
    for name, levels in known.items():
        rig[name].set(levels)
    rig.dimmer = saved_dimmer(dimmer_subject(config))
    if rig.dimmer < 1:
        _log.info("The dimmer starts at %s; `ledloom dim` changes it.", percent(rig.dimmer))


def _log_hints(boards: Boards, *, is_traced: bool) -> None:
    """Of why the light will not last once the command has ended."""
    if not is_traced and any(board.virtual for board in boards.boards):
        _log.info("The virtual board ends with this command; --trace VCD keeps its pins.")
    real = [board.config for board in boards.boards if board.key and board.fpga]
    for has_standby, watchdog_s in {(bool(b.standby), b.watchdog_s) for b in real if b.watchdog_s}:
        fate = "bring back the standby picture" if has_standby else "blank the LEDs"
        _log.warning("The rig's watchdog will %s in %g s.", fate, watchdog_s)

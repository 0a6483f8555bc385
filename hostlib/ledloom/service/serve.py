"""The service's life: start, reload on request or SIGHUP, and stop on SIGTERM."""

import asyncio
import logging
import signal
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from pathlib import Path

from ..base.errors import Error, InputError
from ..link.usb import watching_plugs
from ..rig.backends import Boards, is_simulated, open_backend
from ..rig.view import Activity
from ..rigfile import RigConfig, load
from ..rigfile.gathering import check_together
from .activity import LOOK_EVERY_S, Observer
from .leds import LedFiles
from .leds.kernel import KernelLeds
from .leds.mount import MountedLeds
from .requests import Requests
from .rig_thread import RigThread
from .served import ServedRig, is_permanent
from .socket_server import SocketServer
from .system import mounter
from .system.systemd import Systemd

_log = logging.getLogger(__name__)


async def serve(
    paths: Sequence[Path],
    *,
    on_ready: Callable[[list[RigConfig]], None],
    trace: Path | None = None,
    mount: Path | None = None,
    open_boards: Callable[..., Boards] = open_backend,
    on_activity: Callable[[RigConfig, Activity], None] | None = None,
) -> None:
    """Serve the rig files until SIGTERM or SIGINT, which also cut a start or a reload short."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task
    hung_up = asyncio.Event()
    loop.add_signal_handler(signal.SIGHUP, hung_up.set)
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, task.cancel)

    start_thread = partial(RigThread, trace=trace, open_boards=open_boards)
    rigs: list[ServedRig] = []
    reloads = _Reloads(rigs, trace)
    with suppress(asyncio.CancelledError):
        async with AsyncExitStack() as stack:
            configs = [load(path) for path in paths]
            _check(configs, trace)
            systemd = stack.enter_context(closing(Systemd()))
            # The rigs stop after the LEDs have gone, and so show the very last writes.
            stack.callback(_stop, rigs)
            fuse = systemd.inherited.get(mounter.STORE_NAME)
            leds: LedFiles = MountedLeds(loop, mount, fuse) if mount else KernelLeds(loop, systemd)
            stack.callback(leds.close)
            stack.callback(systemd.notify, "STOPPING=1")
            for config in configs:
                await (rig := ServedRig(config, loop, leds, start_thread)).claim()
                rigs.append(rig)
            if isinstance(leds, KernelLeds):
                leds.remove_unclaimed()
            # These set the process's umask for a moment, so they come before any board's thread.
            for rig in rigs:
                reloads.servers[rig] = server = _socket_server(rig, reloads)
                stack.push_async_callback(server.aclose)

            threads = [rig.start() for rig in rigs]
            stack.enter_context(watching_plugs(loop, partial(_retry, threads)))
            errors = [await asyncio.shield(asyncio.wrap_future(each.first_try)) for each in threads]
            if all(map(is_permanent, errors)):
                bad_input = isinstance(errors[0], InputError)
                raise (InputError if bad_input else Error)("there is no board left to serve")
            for server in reloads.servers.values():
                await server.open()

            if on_activity:
                stack.callback(asyncio.create_task(_report(rigs, on_activity)).cancel)
            on_ready(configs)
            systemd.notify("READY=1")
            systemd.feed_watchdog(loop)
            while await hung_up.wait():
                hung_up.clear()
                systemd.notify("RELOADING=1")
                for rig in rigs:
                    with suppress(Error):
                        await reloads.reload(rig)
                systemd.notify("READY=1")


class _Reloads:
    """One at a time, since each is checked against the other rigs."""

    def __init__(self, rigs: list[ServedRig], trace: Path | None) -> None:
        self._rigs = rigs
        self._trace = trace
        self._turn = asyncio.Lock()
        self.servers: dict[ServedRig, SocketServer] = {}

    async def reload(self, rig: ServedRig) -> None:
        """The outcome is logged, and a failure is also raised for whoever asked."""
        path = rig.config.path
        async with self._turn:
            try:
                config = await asyncio.to_thread(_load_anew, path)
                others = [other.config for other in self._rigs if other is not rig]
                _check([*others, config], self._trace)
                await rig.reload(config)
            except (Error, OSError) as error:
                _log.error(text := f"{error}\n{path} was not reloaded, and runs on as it was")
                raise (InputError if isinstance(error, InputError) else Error)(text) from error
            self.servers[rig].follow_link()
        _log.info("reloaded %s", path)


def _load_anew(path: Path) -> RigConfig:
    """Stricter than a start, which has no earlier playlist to go on with."""
    if (config := load(path)).service.play:
        # Only a service with a playlist pays for loading Pillow.
        from ..rig.playback import refuse_long_texts

        refuse_long_texts(config)
    return config


def _socket_server(rig: ServedRig, reloads: _Reloads) -> SocketServer:
    return SocketServer(rig.config.path, partial(Requests, rig, partial(reloads.reload, rig)))


async def _report(rigs: list[ServedRig], tell: Callable[[RigConfig, Activity], None]) -> None:
    observers = {rig: Observer(rig) for rig in rigs}
    while True:
        for rig, observer in observers.items():
            tell(rig.config, observer.look())
        await asyncio.sleep(LOOK_EVERY_S)


def _retry(threads: list[RigThread]) -> None:
    for thread in threads:
        thread.retry_now()


def _stop(rigs: list[ServedRig]) -> None:
    for rig in rigs:
        rig.stop()
    errors = [rig.thread.join() for rig in rigs if rig.thread]
    if any(map(is_permanent, errors)):
        raise Error("a board could not be closed")


def _check(configs: Sequence[RigConfig], trace: Path | None) -> None:
    if trace and (len(configs) > 1 or not all(map(is_simulated, configs[0].boards))):
        raise InputError('--trace records one rig: give one rig file, with link = "virtual"')
    check_together(configs)

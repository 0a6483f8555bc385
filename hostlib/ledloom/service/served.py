"""One rig file in service: its LEDs and network inputs, mixed and sent to its board."""

import asyncio
import logging
import os
from asyncio import AbstractEventLoop
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from ledloom_gateware.spec import Spec

from ..base.errors import DeviceError, Error, InputError, LinkError
from ..base.levels import RigLevels
from ..board.fpga import WrongGateware
from ..chips.settings import Settings
from ..rigfile import RigConfig
from ..rigfile.frame import Frame
from ..rigfile.identity import differences
from ..rigfile.leds import LedConfig
from ..rigfile.service import NO_DEVICE
from .dimmer import Dimmer
from .inputs import NetworkInputs
from .leds import LedFiles, Numbers
from .mixer import Mixer
from .player import Player
from .rig_thread import RigThread

_log = logging.getLogger(__name__)

_LEDS_IN_A_TURN = 256

T = TypeVar("T")


class ServedRig:
    def __init__(
        self,
        config: RigConfig,
        loop: AbstractEventLoop,
        leds: LedFiles,
        start_thread: Callable[[RigConfig, Frame, float], RigThread],
    ) -> None:
        self.config = config
        # The rig file's, with what clients have configured. It is replaced, and never changed.
        self.settings: Mapping[str, Settings] = config.settings
        self._loop = loop
        self.leds = leds
        self._start_thread = start_thread
        self.thread: RigThread | None = None
        self.player = Player(loop)
        self.dimmer = Dimmer(config, loop, leds, lambda: self.mixer.post_now())
        self.led_changes = 0
        # Held while the LEDs are being replaced.
        self._changing = asyncio.Lock()

    async def claim(self) -> None:
        """Claim the ports and the names. The board is left alone until `start`."""
        self.mixer, self.inputs = await self._connect(self.config, (), None)
        await self.dimmer.follow(self.config)

    def start(self) -> RigThread:
        self.thread = self._start_thread(self.config, self._whole_frame(), self.dimmer.level)
        self.player.start(self.config, self.mixer)
        return self.thread

    def shown(self, result: Callable[[], T]) -> asyncio.Future[T]:
        """`result` once the board shows all that was posted, or else what keeps it from that."""
        assert self.thread
        return _outcome(self.thread.when_shown(), lambda _: result())

    def absent(self) -> list[str | None]:
        """For each board, why it cannot be reached."""
        absent = self.thread.absent if self.thread else {}
        return [absent.get(board.path) for board in self.config.boards]

    async def operate(self, device: str, operation: str) -> Any:
        assert self.thread
        return await _outcome(self.thread.operate(device, operation))

    async def examine(self) -> Any:
        assert self.thread
        return await _outcome(self.thread.examine())

    async def reload(self, config: RigConfig) -> None:
        """Change over to `config`, or raise and carry on as before."""
        assert self.thread
        before, worked, flashed = self.config, self.thread.is_working, self.thread.fixed_gateware
        old_boards = {board.path: board for board in before.boards}
        for board in config.boards:
            if board.hardware and board.path in flashed and board.path in old_boards:
                _refuse_other_gateware(flashed[board.path], old_boards[board.path], board)
        try:
            await _outcome(self.thread.darken_all_but(config))
            await self._change_to(config)
        except Error:
            self.thread.darken_all_but(before)
            raise
        try:
            await _outcome(self.thread.when_shown())
        except Error as error:
            # A board or a chip may yet be plugged in, but these will not mend themselves.
            if worked and (isinstance(error, WrongGateware) or is_permanent(error)):
                await self._change_to(before)
                raise

    async def status(self) -> dict[str, object]:
        assert self.thread
        leds: list[dict[str, object]] = []
        async with self._changing:
            for led in self.leds.describe(self.config.served_leds):
                leds.append(vars(led))
                if len(leds) % _LEDS_IN_A_TURN == 0:
                    await asyncio.sleep(0)
        config = self.config
        return {
            "rig": str(config.path.absolute()),
            "pid": os.getpid(),
            **_place_of(config),
            "fault": str(self.thread.fault) if self.thread.fault else None,
            "boards": [
                {"rig": str(board.path.absolute()), **_place_of(board), "fault": fault}
                for board, fault in zip(config.boards, self.absent(), strict=True)
                if config.rigs
            ],
            "dimmer": self.dimmer.level,
            "errors": self.thread.error_counts(),
            "leds": leds,
            "led_faults": self.leds.faults(config.served_leds),
            "playlist": playlist.status() if (playlist := self.player.playlist) else None,
            "inputs": self.inputs.senders(),
            "network": self.inputs.counters(),
        }

    def stop(self) -> None:
        self._close_inputs()
        self.player.stop()
        self.dimmer.close()
        if self.thread:
            self.thread.post(self.mixer.last_levels(), self.settings, self.dimmer.level)
            self.thread.stop()

    async def _change_to(self, config: RigConfig) -> None:
        assert self.thread
        # The new inputs most likely want the same ports.
        self._close_inputs()
        try:
            async with self._changing:
                mixer, self.inputs = await self._connect(
                    config, self.config.served_leds, self.inputs
                )
        except BaseException:
            self.inputs = NetworkInputs(self.config, self._loop, self.mixer, self.inputs)
            raise
        mixer.inherit(self.mixer)
        # What clients have configured stays, unless the file has changed that device.
        was, now = self.config.settings, config.settings
        self.settings = {n: self.settings[n] if was.get(n) == now[n] else now[n] for n in now}
        self.config, self.mixer = config, mixer
        self.thread.reconfigure(config, self._whole_frame())
        self.player.start(config, mixer)
        await self.dimmer.follow(config)

    def _whole_frame(self) -> Frame:
        return Frame(self.mixer.all_levels(), self.settings)

    async def _connect(
        self, config: RigConfig, old_leds: Sequence[LedConfig], old_inputs: NetworkInputs | None
    ) -> tuple[Mixer, NetworkInputs]:
        mixer = Mixer(config, self._loop, partial(self._post, config))
        inputs = NetworkInputs(config, self._loop, mixer, old_inputs)

        def hear(device: str, channels: Numbers, levels: Numbers) -> None:
            if device == NO_DEVICE:
                self.dimmer.hear(config.service.dimmer_led, int(levels))
            else:
                mixer.set_leds(device, channels, levels)
                self.led_changes += 1

        try:
            await self.leds.replace(old_leds, config.served_leds, hear)
        except BaseException:
            inputs.close()
            mixer.discard()
            raise
        return mixer, inputs

    def _post(self, config: RigConfig, levels: RigLevels) -> None:
        # During a reload there are two mixers, and only one fits the board's devices.
        if self.thread and config is self.config:
            self.thread.post(levels, self.settings, self.dimmer.level)

    def _close_inputs(self) -> None:
        self.inputs.close()
        if counted := {what: count for what, count in self.inputs.counters().items() if count}:
            totals = ", ".join(f"{what} {count}" for what, count in counted.items())
            _log.info("%s: network inputs: %s", self.config.path, totals)


def _place_of(config: RigConfig) -> dict[str, str | None]:
    if not config.hardware:
        return {"board": None, "link": None}
    return {"board": config.board.name, "link": config.link.text}


def _outcome(
    future: Future[Any], result: Callable[[Any], Any] = lambda outcome: outcome
) -> asyncio.Future[Any]:
    """Cancelling this leaves `future` alone, which the thread is about to complete."""
    loop = asyncio.get_running_loop()
    ours = loop.create_future()

    def resolve(outcome: object) -> None:
        if ours.cancelled():
            return
        if isinstance(outcome, Exception):
            ours.set_exception(outcome if isinstance(outcome, Error) else Error(str(outcome)))
        else:
            ours.set_result(result(outcome))

    def pass_on(done: Future[Any]) -> None:
        with suppress(RuntimeError):  # the loop has ended
            loop.call_soon_threadsafe(resolve, done.result())

    future.add_done_callback(pass_on)
    return ours


def is_permanent(error: Exception | None) -> bool:
    """A board or a chip may yet be plugged in. A missing compiler or a full disk stays so."""
    return not isinstance(error, LinkError | DeviceError | None)


def _refuse_other_gateware(flashed: Spec, before: RigConfig, config: RigConfig) -> None:
    """While the link stays, so does the board. Asking it would put its light out."""
    assert config.hardware
    if config.link.text != before.link.text:
        return
    reasons = differences(flashed, config)
    if flashed.baud != config.hardware.spec.baud:
        reasons.append(f"it runs at {flashed.baud} baud")
    if reasons:
        raise InputError(
            f"{config.path} needs other gateware than the board has: {'; '.join(reasons[:3])}. "
            "Stop the service, run `ledloom flash`, and start it again"
        )

"""Saving for the service's next run, as `brightness = "keep"` and the dimmer need it."""

import logging
import threading
from asyncio import AbstractEventLoop, TimerHandle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...base import saved
from ...base.errors import Error
from ...rigfile.leds import LedConfig

_log = logging.getLogger(__name__)

_SETTLING_S = 1.0
# A level that is never still must be saved too.
_LONGEST_WAIT_S = 60.0


class DelayedSave:
    """Calls `save` once the changes have paused, since a slider must not wear out a memory card."""

    def __init__(self, loop: AbstractEventLoop, save: Callable[[], None]) -> None:
        self._loop, self._save = loop, save
        self._saving = threading.Lock()
        self._timer: TimerHandle | None = None
        self._deadline_s = 0.0

    def soon(self) -> None:
        now_s = self._loop.time()
        if self._timer:
            self._timer.cancel()
        else:
            self._deadline_s = now_s + _LONGEST_WAIT_S
        self._timer = self._loop.call_at(min(now_s + _SETTLING_S, self._deadline_s), self._start)

    def now(self) -> None:
        """It blocks, and any thread may call it."""
        with self._saving:
            self._save()

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._save_or_warn()

    def _start(self) -> None:
        self._timer = None
        self._loop.run_in_executor(None, self._save_or_warn)

    def _save_or_warn(self) -> None:
        try:
            self.now()
        except Error as error:
            _log.warning("%s", error)


class _State(NamedTuple):
    brightness: int
    intensity: int
    max_brightness: int


class Keeper:
    """The brightness and the colour of each LED that has `brightness = "keep"`."""

    def __init__(self, loop: AbstractEventLoop) -> None:
        self._states: dict[Path, dict[str, _State]] = {}  # by the rig file and the LED's name
        self._unsaved: set[Path] = set()
        self._saver = DelayedSave(loop, self._save)

    def recall(self, led: LedConfig) -> LedConfig:
        """The LED with its last brightness and colour in place of the rig file's."""
        if not led.kept_for or not (state := self._of(led.kept_for).get(led.name)):
            return led
        brightness, intensity = (
            max(round(value * led.max_brightness / state.max_brightness), int(value > 0))
            for value in (state.brightness, state.intensity)
        )
        # It may have been one colour of an LED before.
        return replace(
            led, brightness=brightness, intensity=intensity if led.color else led.intensity
        )

    def note(self, led: LedConfig, brightness: int, intensity: int) -> None:
        assert led.kept_for
        states, state = self._of(led.kept_for), _State(brightness, intensity, led.max_brightness)
        if states.get(led.name) != state:
            states[led.name] = state
            self._unsaved.add(led.kept_for)
            self._saver.soon()

    def close(self) -> None:
        self._saver.close()

    def _of(self, rig_path: Path) -> dict[str, _State]:
        if rig_path not in self._states:
            self._states[rig_path] = _restore(rig_path)
        return self._states[rig_path]

    def _save(self) -> None:
        # The loop goes on noting changes meanwhile, so the states are copied.
        while self._unsaved:
            rig_path = self._unsaved.pop()
            try:
                saved.save(rig_path, "leds", {"leds": dict(self._states[rig_path])})
            except Error as error:
                _log.warning("%s: %s", rig_path, error)


def _restore(rig_path: Path) -> dict[str, _State]:
    try:
        states = {n: _State(*each) for n, each in saved.restore(rig_path, "leds")["leds"].items()}
        for name, state in states.items():
            top = state.max_brightness
            if not all(type(n) is int and 0 <= n <= top for n in state) or not 0 < top <= 0xFFFF:
                raise ValueError(f"{name!r:.70} has an impossible brightness")
    except FileNotFoundError:
        return {}
    except saved.DAMAGE as error:
        path = saved.state_path(rig_path, "leds")
        _log.warning("cannot use %s (%s), so the LEDs start as the rig file says", path, error)
        return {}
    return states

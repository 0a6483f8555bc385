"""A served rig's dimmer: its fades, its LED-class device, and what is kept of it."""

import logging
from asyncio import AbstractEventLoop, TimerHandle
from collections.abc import Callable

from ..base.errors import Error
from ..base.saved import save_dimmer, saved_dimmer
from ..rig.backends.records import dimmer_subject
from ..rigfile import RigConfig
from ..rigfile.frame import FADE_STEP_S, faded
from ..rigfile.leds import LedConfig
from .leds import LedFiles
from .leds.keeping import DelayedSave

_log = logging.getLogger(__name__)

_LEAST_RESTORED = 0.05


class Dimmer:
    """`on_change` is called whenever `level` has moved."""

    def __init__(
        self,
        config: RigConfig,
        loop: AbstractEventLoop,
        leds: LedFiles,
        on_change: Callable[[], None],
    ) -> None:
        self._subject, self._loop, self._leds = dimmer_subject(config), loop, leds
        self._on_change = on_change
        self.level = self._target = self._to_restore = saved_dimmer(self._subject)
        self._saved: float | None = self.level
        self.saver = DelayedSave(loop, self._save)
        self._led: LedConfig | None = None
        self._brightness = 0  # what the LED is known to hold
        self._fade: TimerHandle | None = None

    def set(self, target: float, fade_s: float = 0) -> None:
        self._move(target, fade_s)
        self._update_led()

    async def follow(self, config: RigConfig) -> None:
        """From now on, keep in step with this rig's `dimmer_led`, which exists."""
        # The rig may be known by names under which nothing is saved yet.
        self._subject, led = dimmer_subject(config), config.service.dimmer_led
        if self._to_restore < 1:
            self._saved = None
            self.saver.soon()
        if led == self._led:
            return
        self._led = None
        if not led:
            return
        try:
            await self._leds.await_access(led)
        except Error as error:
            _log.warning("%s. The LED will not follow `ledloom dim`", error)
        self._led, self._brightness = led, self._leds.state(led)[0]
        # A new LED is dark. A lit one has outlived the last service, and may have been written.
        if self._brightness not in (0, _brightness_of(led, self._target)):
            self._move(self._brightness / led.max_brightness, 0)
        self._update_led()

    def hear(self, led: LedConfig | None, brightness: int) -> None:
        if led and led == self._led and brightness != self._brightness:
            self._brightness = brightness
            before = self._to_restore
            self._move(brightness / led.max_brightness, 0)
            # Scripts switch every LED off, and a restart must not leave the fault LEDs dark too.
            if not brightness:
                self._to_restore = max(before, _LEAST_RESTORED)

    def close(self) -> None:
        """Jump to the end of a fade, and save that."""
        if self._fade:
            self._fade.cancel()
        self.level = self._target
        self.saver.close()

    def _move(self, target: float, fade_s: float) -> None:
        if self._fade:
            self._fade.cancel()
        self._target = self._to_restore = target
        self._step(self.level, self._loop.time(), fade_s)
        self.saver.soon()

    def _step(self, origin: float, start_s: float, length_s: float) -> None:
        if (passed_s := self._loop.time() - start_s) < length_s:
            self.level = faded(origin, self._target, passed_s / length_s)
            pause_s = min(FADE_STEP_S, length_s - passed_s)
            self._fade = self._loop.call_later(pause_s, self._step, origin, start_s, length_s)
        else:
            self.level, self._fade = self._target, None
        self._on_change()

    def _update_led(self) -> None:
        led = self._led
        if led and (brightness := _brightness_of(led, self._target)) != self._brightness:
            try:
                self._leds.write(led, brightness)
                self._brightness = brightness
            except OSError as error:
                _log.debug("cannot write the LED %r: %s", led.name, error)

    def _save(self) -> None:
        if (level := self._to_restore) != self._saved:
            save_dimmer(self._subject, level)
            self._saved = level


def _brightness_of(led: LedConfig, level: float) -> int:
    """In the LED class, only 0 means off."""
    return max(round(level * led.max_brightness), int(level > 0))

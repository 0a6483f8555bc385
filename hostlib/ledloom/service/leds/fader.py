"""From an LED's brightness to its channel's level: the range, the curve and the fade."""

import math
from asyncio import AbstractEventLoop, TimerHandle
from collections.abc import Iterable

import numpy as np

from ...picture.curves import Curve
from ...rigfile.leds import LedConfig, light_table
from . import Listener

_FADE_STEP_S = 0.01
_FINEST = 0xFFFF
# The origin and the target are shares of full brightness. `full` is the level at full brightness,
# and `level` that at the target.
_FADE = np.dtype(
    [
        ("running", np.bool_),
        ("channel", np.intp),
        *((name, np.float64) for name in ("start_s", "length_s", "origin", "target", "full")),
        ("level", np.uint16),
    ]
)


class _Fades:
    """The fading LEDs of one device that share a curve, as arrays: a step costs little for each."""

    def __init__(self, led: LedConfig, listener: Listener) -> None:
        self._device, self._listener = led.device, listener
        # A fade uses all of the chip's levels, however few brightnesses the LED has.
        self._light = light_table(led.curve, _FINEST)
        self._rows: dict[str, slice] = {}  # by the LED's name, with a row for each channel
        self._used = 0
        self._table = np.zeros(1, _FADE)

    def is_running(self, led: LedConfig) -> bool:
        rows = self._rows.get(led.name)
        return rows is not None and bool(self._table["running"][rows.start])

    def start(self, led: LedConfig, before: int, brightness: int, now_s: float) -> None:
        rows = self._rows.get(led.name) or self._add(led)
        running, _, start_s, length_s, origin, target, *_ = self._table[rows.start].item()
        if running:
            origin += (target - origin) * min((now_s - start_s) / length_s, 1)
        else:
            origin = before / led.max_brightness
        way = now_s, led.fade_ms / 1000, origin, brightness / led.max_brightness
        full = led.gains[0] * led.max_level
        self._table[rows] = True, led.channel, *way, full, led.level(brightness)
        if len(led.channels) > 1:
            fades = self._table[rows]
            fades["channel"], fades["level"] = led.channels, led.levels(brightness)
            fades["full"] = np.multiply(led.gains, led.max_level)

    def forget(self, led: LedConfig) -> None:
        if rows := self._rows.pop(led.name, None):
            self._table["running"][rows] = False

    def _add(self, led: LedConfig) -> slice:
        self._rows[led.name] = rows = slice(self._used, self._used + len(led.channels))
        self._used = rows.stop
        while self._table.size < self._used:
            self._table = np.append(self._table, np.zeros_like(self._table))
        return rows

    def step(self, now_s: float) -> bool:
        """Report every running fade, and say whether any goes on."""
        rows = np.flatnonzero(self._table["running"])
        if not rows.size:
            return False
        fades = self._table[rows]
        done = ((now_s - fades["start_s"]) / fades["length_s"]).clip(0, 1)
        shares = fades["origin"] + (fades["target"] - fades["origin"]) * done
        exact = self._light[np.rint(shares * _FINEST).astype(np.intp)] * fades["full"]
        levels = np.maximum(np.rint(exact), exact > 0).astype(np.uint16)
        self._table["running"][rows] = running = done < 1
        self._listener(self._device, fades["channel"], np.where(running, levels, fades["level"]))
        return bool(running.any())


class Fader:
    """Tells listeners the levels of LEDs, at once or step by step."""

    def __init__(self, loop: AbstractEventLoop) -> None:
        self._loop = loop
        self._targets: dict[str, int] = {}
        self._fades: dict[tuple[str, Curve, Listener], _Fades] = {}
        self._timer: TimerHandle | None = None

    def show(self, led: LedConfig, brightness: int, listener: Listener) -> None:
        """An LED's first brightness is shown without a fade."""
        before = self._targets.get(led.name, brightness)
        self._targets[led.name] = brightness
        if led.fade_ms:
            fades = self._fades.get(key := (led.device, led.curve, listener))
            if brightness != before:
                self._fades[key] = fades = fades or _Fades(led, listener)
                fades.start(led, before, brightness, self._loop.time())
                self._timer = self._timer or self._loop.call_later(_FADE_STEP_S, self._step)
            if fades and fades.is_running(led):
                return
        if len(led.channels) == 1:
            listener(led.device, led.channel, led.level(brightness))
        else:
            listener(led.device, np.array(led.channels), np.array(led.levels(brightness)))

    def forget(self, leds: Iterable[LedConfig]) -> None:
        for led in leds:
            self._targets.pop(led.name, None)
            for fades in self._fades.values() if led.fade_ms else ():
                fades.forget(led)

    def close(self) -> None:
        """Jump to the end of every fade."""
        if self._timer:
            self._timer.cancel()
        for fades in self._fades.values():
            fades.step(math.inf)
        self._fades.clear()

    def _step(self) -> None:
        now_s = self._loop.time()
        self._fades = {key: fades for key, fades in self._fades.items() if fades.step(now_s)}
        # However many there are, the fades get no more than half of the loop's time.
        pause_s = max(_FADE_STEP_S, self._loop.time() - now_s)
        self._timer = self._loop.call_later(pause_s, self._step) if self._fades else None

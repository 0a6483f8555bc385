"""What the LEDs do by themselves, as one timeline that a bitstream can play."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..levels import RigLevels
from .config import RigConfig
from .leds import LedConfig
from .triggers import USUAL_DELAY_MS, heartbeat, pattern_steps

Steps = tuple[tuple[int, int], ...]  # each a brightness, and its time in ms

_MOST_PERIODS = 16  # of the slowest LED, in a loop
_HEARTBEAT_SLACK = 0.05  # its period varies with a machine's load anyway
_MOST_STEPS = 10_000  # which no FPGA has room for


class Shot(NamedTuple):
    levels: RigLevels
    time_ms: int
    loops: bool  # it is played again and again; such shots come last


class _Rhythm(NamedTuple):
    once: Steps
    repeated: Steps = ()  # without these, the last brightness stays
    slack: float = 0  # by which its period may be changed at no cost

    @property
    def period_ms(self) -> int:
        return sum(ms for _, ms in self.repeated)

    def times_in(self, loop_ms: int) -> int:
        return max(round(loop_ms / self.period_ms), 1)

    def changes(self, loop_ms: int) -> Iterator[tuple[int, int]]:
        """Times and brightnesses, with the period stretched so that it divides `loop_ms`."""
        scale = loop_ms / self.times_in(loop_ms) / self.period_ms if self.repeated else 1
        time_ms = 0
        for brightness, ms in itertools.chain(self.once, itertools.cycle(self.repeated)):
            yield round(time_ms * scale), brightness
            time_ms += ms


def loop_lengths_ms(leds: Sequence[LedConfig]) -> list[int]:
    """The loop that is truest to every period, and then the shortest."""
    rhythms = {rhythm for rhythm in map(_rhythm, leds) if rhythm.repeated}
    periods_ms = {rhythm.period_ms for rhythm in rhythms}
    longest_ms = max(periods_ms, default=1)

    def error(loop_ms: int) -> float:
        errors = (abs(loop_ms / r.times_in(loop_ms) / r.period_ms - 1) - r.slack for r in rhythms)
        return max([0, *errors])

    loops_ms = {
        ms * max(n * longest_ms // ms, 1) for ms in periods_ms for n in range(1, _MOST_PERIODS + 1)
    }
    return [min(sorted(loops_ms), key=error, default=1), longest_ms]


def shots_of_leds(config: RigConfig, loop_ms: int) -> Iterator[Shot]:
    """The loop starts once every pattern with a `repeat` has ended."""
    leds: dict[_Rhythm, list[LedConfig]] = {}
    for led in config.leds:
        leds.setdefault(_rhythm(led), []).append(led)
    start_ms = max((sum(ms for _, ms in rhythm.once) for rhythm in leds), default=0)
    end_ms = start_ms + loop_ms
    changes: dict[int, dict[_Rhythm, int]] = {0: {}, start_ms: {}}
    for rhythm in leds:
        for time_ms, brightness in itertools.islice(rhythm.changes(loop_ms), _MOST_STEPS):
            if time_ms >= end_ms:
                break
            changes.setdefault(time_ms, {})[rhythm] = brightness
    levels = config.dark_levels()
    for time_ms, next_ms in itertools.pairwise([*sorted(changes), end_ms]):
        levels = {name: each.copy() for name, each in levels.items()}
        for rhythm, brightness in changes[time_ms].items():
            for led in leds[rhythm]:
                led.paint(levels, led.tinted(brightness))
        yield Shot(levels, next_ms - time_ms, loops=time_ms >= start_ms)


def resting_levels(config: RigConfig) -> RigLevels:
    levels = config.dark_levels()
    for led in config.leds:
        led.paint(levels, led.tinted(_resting(led)))
    return levels


def _resting(led: LedConfig) -> int:
    is_on = led.trigger == "default-on" and not led.brightness
    return led.max_brightness if is_on else led.resting_brightness


def _rhythm(led: LedConfig) -> _Rhythm:
    files, lit = dict(led.settings), led.brightness or led.max_brightness
    if led.trigger == "timer":
        on_ms, off_ms = (int(files.get(key, USUAL_DELAY_MS)) for key in ("delay_on", "delay_off"))
        if not (on_ms or off_ms):
            on_ms = off_ms = USUAL_DELAY_MS
        return _repeating(((lit, on_ms), (0, off_ms)))
    if led.trigger == "heartbeat":
        invert = files.get("invert") == "1"
        return _Rhythm(
            (), tuple((lit * (on != invert), ms) for on, ms in heartbeat()), _HEARTBEAT_SLACK
        )
    if led.trigger == "pattern" and "pattern" in files:
        numbers, rounds = list(map(int, files["pattern"].split())), int(files.get("repeat", -1))
        steps = pattern_steps(list(zip(numbers[::2], numbers[1::2], strict=True)))
        if rounds > 0:
            played = itertools.takewhile(lambda step: step[0] < rounds, steps)
            return _Rhythm(tuple(step[1:] for step in itertools.islice(played, _MOST_STEPS)))
        # The first round may begin with a point that later ones skip.
        played = itertools.takewhile(lambda step: step[0] < 2, steps)
        return _repeating(tuple(step[1:] for step in played if step[0]))
    return _Rhythm(((_resting(led), 0),))


def _repeating(steps: Steps) -> _Rhythm:
    seen = [brightness for brightness, ms in steps if ms] or [steps[-1][0]]
    return _Rhythm((), steps) if len(set(seen)) > 1 else _Rhythm(((seen[0], 0),))

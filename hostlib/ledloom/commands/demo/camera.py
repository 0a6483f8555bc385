"""Measurements of a virtual board that use nothing but its pins."""

import itertools
from collections.abc import Mapping

import numpy as np

from ...base.errors import Error
from ...base.levels import Levels
from ...picture.curves import Light
from ...pins.monitor import ChipModels
from ...rig.backends import Boards
from ...rig.backends.simulated import SimulatedBoard
from ...rig.rig import Rig
from ...rigfile import RigConfig, probes

# A pattern must come round more than twice before its period is known.
_SETTLING_PATTERNS = 4
_TIMED_FRAMES = 24


class Camera:
    """Opens a rig on a virtual board, whose every edge from power-on reaches `monitor`."""

    def __init__(self, config: RigConfig) -> None:
        board = SimulatedBoard(config, config.devices, record=True)
        self._rig = rig = Rig(config, Boards(config, [board]).opened())
        self._board = board.virtual
        watched = probes(rig.config)
        self.monitor = ChipModels(watched)

        self._show({n: np.full(d.channels, d.max_level, np.uint16) for n, d in rig.devices.items()})
        self._watch(max(_SETTLING_PATTERNS / s.refresh_hz for s in rig.config.schedules.values()))
        self.refresh_hz = {probe.name: self._rate(probe.name) for probe in watched if probe.lanes}
        # Each channel's light at full level, which for a chain is its duty.
        self.full_light = self._expose()

    def close(self) -> None:
        self._rig.close()

    def photograph(self, levels: Mapping[str, Levels]) -> dict[str, Light]:
        """Show `levels`, and give each channel's light as a share of its light at full level."""
        self._show(levels)
        return {name: light / self.full_light[name] for name, light in self._expose().items()}

    def frames_per_second(self, name: str) -> float:
        """Send whole frames to a chain as fast as the link takes them, and time their light.

        They are noise, so that the host can leave nothing out. Picture n alone lights channel n,
        which tells whether and how long it was shown, give or take one round in all.
        This ends the recording.
        """
        device = self._rig[name]
        noise = np.random.default_rng(0)
        self._show({name: np.zeros(device.channels, np.uint16)})
        self._watch(0)
        shown_s = np.zeros(_TIMED_FRAMES)
        # Unmarked frames push the marked ones out, which keeps each piece of the trace short.
        for number in itertools.count():
            levels = noise.integers(device.max_level, size=device.channels, dtype=np.uint16)
            levels[:_TIMED_FRAMES] = (np.arange(_TIMED_FRAMES) == number) * device.max_level
            self._show({name: levels})
            trace = self._board.take()
            self.monitor.feed(trace)
            share = (self.monitor.light(name) / self.full_light[name])[:_TIMED_FRAMES]
            seconds = (trace.end_ns - trace.start_ns) / 1e9
            shown_s += share * seconds
            if number > _TIMED_FRAMES and seconds * self.refresh_hz[name] > 1 and not share.any():
                break
        self._board.stop_recording()
        return float(np.count_nonzero(shown_s) / shown_s.sum())

    def _show(self, levels: Mapping[str, Levels]) -> None:
        for name, some in levels.items():
            self._rig[name].set(some)
        self._rig.show()

    def _expose(self) -> dict[str, Light]:
        """A chain's light is the mean over exactly one of its rounds."""
        self._watch(0)
        light = {}
        for name in self._rig.devices:
            if name in self.refresh_hz:
                round_s = 1 / self.refresh_hz[name]
                # A wait also covers the talk on the link, so the round is cut from its end.
                self._rig.wait(round_s)
                trace = self._board.take()
                cut_ns = max(trace.start_ns, trace.end_ns - round_s * 1e9)
                self.monitor.feed(trace.between(trace.start_ns, cut_ns))
                self.monitor.feed(trace.between(cut_ns, trace.end_ns))
            light[name] = self.monitor.light(name)
        return light

    def _rate(self, name: str) -> float:
        if (hertz := self.monitor.refresh_hz(name)) is None:
            raise Error(f"the pins of {name} show no refresh; please report this as a bug")
        return hertz

    def _watch(self, seconds: float) -> None:
        self._rig.wait(seconds)
        self.monitor.feed(self._board.take())

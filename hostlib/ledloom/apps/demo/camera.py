"""Measurements of a virtual board that use nothing but its pins."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...chips.base import Levels
from ...errors import Error
from ...models import Monitor
from ...picture.curves import Light
from ...rig import Rig
from ...rigfile import probes

# A pattern must come round more than twice before its period is known.
_SETTLING_S = 0.01


class Camera:
    """Watches a rig that has recorded its pins from power-on. Every edge reaches `monitor`."""

    def __init__(self, rig: Rig) -> None:
        assert rig.virtual
        self._rig = rig
        self._board = rig.virtual
        watched = probes(rig.config)
        self.monitor = Monitor(watched)

        self._show({n: np.full(d.channels, d.max_level, np.uint16) for n, d in rig.devices.items()})
        self._watch(_SETTLING_S)
        self.refresh_hz = {probe.name: self._rate(probe.name) for probe in watched if probe.lanes}
        # Each channel's light at full level, which for a chain is its duty.
        self.full_light = self._expose()

    def photograph(self, levels: Mapping[str, Levels]) -> dict[str, Light]:
        """Show `levels`, and give each channel's light as a share of its light at full level."""
        self._show(levels)
        return {name: light / self.full_light[name] for name, light in self._expose().items()}

    def frames_per_second(self, name: str, frames: Sequence[Levels]) -> float:
        """Send `frames` to a chain as fast as the link takes them, and time them by their light.

        Frame n alone lights channel n, so that channel tells whether and how long it was shown.
        """
        device = self._rig[name]
        markers = np.eye(len(frames) + 1, len(frames), dtype=np.uint16) * device.max_level
        self._show({name: np.zeros(device.channels, np.uint16)})
        self._watch(0)
        shown_s = np.zeros(len(frames))
        for levels, marker in zip([*frames, frames[0]], markers, strict=True):
            device.set(levels)
            device.set(marker)
            self._rig.show()
            if not marker.any():
                self._rig.wait(0)
            seconds = self._feed()
            shown_s += seconds * (self.monitor.light(name) / self.full_light[name])[: len(frames)]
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
                self._watch(1 / self.refresh_hz[name])
            light[name] = self.monitor.light(name)
        return light

    def _rate(self, name: str) -> float:
        if (hertz := self.monitor.refresh_hz(name)) is None:
            raise Error(f"the pins of {name} show no refresh; please report this as a bug")
        return hertz

    def _watch(self, seconds: float) -> None:
        self._rig.wait(seconds)
        self._feed()

    def _feed(self) -> float:
        """Give the monitor the pins since the last time, and return how long that is."""
        trace = self._board.take()
        self.monitor.feed(trace)
        return (trace.end_ns - trace.start_ns) / 1e9

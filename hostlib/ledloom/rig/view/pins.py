"""Measure a virtual board's light and timing from its pins."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.errors import DeviceError
from ...pins.monitor import ChipModels
from ...pins.rules import Finding
from ...pins.trace import Floats, Trace
from ...rigfile import RigConfig, probes
from ...rigfile.frame import Frame
from ..backends import Boards

# A refresh round is recognised once it has been seen twice.
ROUNDS_TO_MEASURE = 2.6
# Far below one level in 65535, and far above rounding.
SAME_LIGHT = 1e-7


class Rates(NamedTuple):
    refresh_hz: float
    repeat_hz: float


@dataclass(frozen=True, eq=False)
class PinReading:
    time_s: float
    frames: int  # different pictures seen so far
    light: dict[str, Floats]
    rates: dict[str, Rates]  # of each chain that is running
    findings: list[Finding]


class PinReader:
    """Takes every trace of a board, from power-on and in order."""

    def __init__(self, config: RigConfig) -> None:
        watched = [probe for probe in probes(config) if probe.name not in config.buses]
        self._monitor = ChipModels(watched, i2c_hz=config.i2c_hz)
        self._names = [probe.name for probe in watched]
        self._plans = config.schedules
        self._rates: dict[str, Rates] = {}
        self._reading = PinReading(0.0, 0, {}, {}, [])

    @property
    def exposure_s(self) -> float:
        """For how long a picture must have been steady at the end of a trace, to be measured."""
        unknown = [plan for name, plan in self._plans.items() if name not in self._rates]
        finding_s = max((ROUNDS_TO_MEASURE / plan.refresh_hz for plan in unknown), default=0)
        return finding_s + 1.001 * sum(self._periods_ns().values()) / 1e9

    def look(self, trace: Trace) -> PinReading:
        # The monitor averages a chain's light over its last trace, so each gets one repetition.
        periods_ns = self._periods_ns()
        cut_ns = max(trace.end_ns - sum(periods_ns.values()), trace.start_ns)
        self._monitor.feed(trace.between(trace.start_ns, cut_ns))
        light: dict[str, Floats] = {}
        for name, period_ns in periods_ns.items():
            is_last = len(light) == len(periods_ns) - 1
            end_ns = trace.end_ns if is_last else min(cut_ns + period_ns, trace.end_ns)
            self._monitor.feed(trace.between(cut_ns, end_ns))
            cut_ns = end_ns
            # A scanned LED is shown by its share of its row's turn.
            light[name] = self._monitor.light(name) * self._plans[name].rows
        light |= {name: self._monitor.light(name) for name in self._names if name not in light}
        self._measure_rates()
        frames = self._reading.frames + self._differs(light)
        findings = self._monitor.findings()
        self._reading = PinReading(trace.end_ns / 1e9, frames, light, dict(self._rates), findings)
        return self._reading

    def _periods_ns(self) -> dict[str, float]:
        return {n: 1e9 / self._rates.get(n, plan).repeat_hz for n, plan in self._plans.items()}

    def _measure_rates(self) -> None:
        for name, plan in self._plans.items():
            if name not in self._rates and (refresh_hz := self._monitor.refresh_hz(name)):
                rounds = round(plan.refresh_hz / plan.repeat_hz)
                self._rates[name] = Rates(refresh_hz, refresh_hz / rounds)

    def _differs(self, light: dict[str, Floats]) -> bool:
        return any(
            np.abs(now - self._reading.light.get(name, 0.0)).max() > SAME_LIGHT
            for name, now in light.items()
        )


class PinChecker:
    """A watcher that shows each frame on a spare board of its own, and reads that board's pins."""

    def __init__(self, spare: Boards, on_reading: Callable[[PinReading], None]) -> None:
        self._spare = spare
        self._reader = PinReader(spare.config)
        self._on_reading = on_reading

    def __call__(self, frame: Frame) -> None:
        try:
            self._spare.send(frame)
            self._spare.wait(0)
        finally:
            # One chip's failure must not hide the others' pins, nor let the record pile up.
            with suppress(DeviceError):
                self._spare.wait(self._reader.exposure_s)
            board = self._spare.boards[0].virtual
            assert board
            self._on_reading(self._reader.look(board.take()))

"""The driver of a chain of shift registers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ...errors import InputError
from ...levels import Levels
from ...links.chain import ChainLink
from ...schedule.table import steps_for
from ..device import Device
from ..diagnosis import Diagnosis, Health, Surroundings, Trial
from ..driver import Connector, Driver
from .checks import check_loops
from .coding import Coding
from .settings import ChainSettings
from .tuning import TRIALS_NS, trial_light_ns, trial_slots
from .wiring import has_loop


class ChainDevice(Device[ChainSettings]):
    """Lanes of on/off shift registers, which the FPGA dims.

    Members:
        current_ma: what a channel draws while it is on, or None if the rig file does not tell.
    """

    @property
    def current_ma(self) -> float | None:
        return self.settings.chip.current_ma


class Chain(Driver[ChainSettings]):
    device = ChainDevice

    def __init__(self, name: str, settings: ChainSettings, link: ChainLink) -> None:
        super().__init__(name, settings)
        self._link = link
        self._sent: bytes | None = None  # the levels that the board has
        self._preloaded: Levels | None = None
        self._coding: Coding | None = None

    @classmethod
    def connect(cls, name: str, settings: ChainSettings, connector: Connector) -> Self:
        return cls(name, settings, connector.chain(name))

    def check(self, surroundings: Surroundings) -> Iterator[Diagnosis]:
        if self.allowance and self.settings.chip.setup:
            advice = "measure `current` with these set-up words, since they may set the gain"
            yield Diagnosis(Health.WARNING, self.name, f"for `max_current` to hold, {advice}")
        if has_loop(surroundings.signals):
            self._sent = self._preloaded = None
            yield from check_loops(self.name, self.settings, self._link)
        else:
            advice = "wire the last SERIAL-OUT to a free pin, as `serial_out` in its `pins`"
            yield Diagnosis(Health.UNCHECKED, self.name, f"to have its chips counted, {advice}")

    def trials(self) -> Iterator[Trial]:
        if self.settings.chip.latch_in_dark:
            raise InputError(
                f"{self.name}: tuning moves LATCH while the LEDs are lit, which needs a generic "
                'chip\'s `latch_type` to be "transparent" or "edge"; or take `enable_off` from the '
                "datasheet"
            )
        timing, outputs = self.settings.timing, self.settings.chip.outputs
        coding = self._coding_for_board()
        encoder = coding.encoder_for(2, np.arange(4, dtype=np.uint16))
        lit = (np.arange(self.settings.channels) < outputs).astype(np.uint16)
        frames = [encoder.encode(lit * code) for code in (1, 2)]
        for enable_off_ns in TRIALS_NS:
            slots = trial_slots(timing, enable_off_ns)
            round_ns = sum(slot.cycles for slot in slots) * timing.cycle_ns * timing.rows
            # The chips may be as slow as the last trial takes them to be.
            lit_outputs = outputs * trial_light_ns(timing, TRIALS_NS[-1]) / round_ns
            drawn_ma = lit_outputs * (self.settings.chip.current_ma or 0)
            if self.allowance and drawn_ma > self.allowance.limit_ma:
                raise InputError(f"{self.name}: tuning needs a `max_current` of {drawn_ma:.0f} mA")
            steps = tuple(steps_for([slots], scanned=timing.rows > 1))
            program = replace(coding.program, steps=steps, depth=2, last_place=0)
            yield Trial(
                f"delays.enable_off = {enable_off_ns}",
                tuple(partial(self._link.show, program, frame) for frame in frames),
            )

    def preload(self, levels: Levels) -> None:
        if levels is not self._preloaded and levels.tobytes() != self._sent:
            self._preloaded = None
            coding = self._coding_for_board()
            self._link.preload(coding.program, coding.encode(levels))
            self._preloaded = levels

    def transmit(self, levels: Levels) -> None:
        if (wanted := levels.tobytes()) != self._sent:
            preloaded, self._preloaded, self._sent = self._preloaded, None, None
            if levels is preloaded:
                self._link.switch()
            else:
                coding = self._coding_for_board()
                self._link.show(coding.program, coding.encode(levels))
            self._sent = wanted

    def forget(self) -> None:
        self._sent = self._preloaded = None
        self._link.forget()

    def _coding_for_board(self) -> Coding:
        """The board may have been flashed since the last frame."""
        flashed = self._link.flashed
        if not self._coding or self._coding.flashed is not flashed:
            self._coding = Coding(self.settings, flashed, is_limited=bool(self.allowance))
        return self._coding

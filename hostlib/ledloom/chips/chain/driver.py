"""The driver of a chain of shift registers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ...errors import InputError
from ...levels import Levels
from ...links.chain import ChainLink, Program
from ...schedule.encoder import Encoder
from ...schedule.table import steps_for
from ..device import Device
from ..diagnosis import Diagnosis, Health, Surroundings, Trial
from ..driver import Connector, Driver
from .checks import check_loop
from .settings import ChainSettings
from .tuning import TRIALS_NS, trial_light_ns, trial_slots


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
        schedule = settings.schedule
        self._link = link
        self._program = Program(
            steps=schedule.steps,
            groups=settings.groups,
            depth=schedule.bits,
            half_period_cycles=settings.half_period_cycles,
            last_place=schedule.last_place,
        )
        self._encoder = self._encoder_for(schedule.bits, schedule.codes)
        self._sent: bytes | None = None  # the levels that the board has

    @classmethod
    def connect(cls, name: str, settings: ChainSettings, connector: Connector) -> Self:
        return cls(name, settings, connector.chain(name))

    def check(self, surroundings: Surroundings) -> Iterator[Diagnosis]:
        if "serial_out" in surroundings.signals:
            self._sent = None
            yield from check_loop(self.name, self.settings, self._link)
        else:
            advice = "wire the last SERIAL-OUT to a free pin, as `serial_out` in its `pins`"
            yield Diagnosis(Health.UNCHECKED, self.name, f"to have its chips counted, {advice}")

    def trials(self) -> Iterator[Trial]:
        if "latch_in_dark" in self.settings.chip.stated:
            raise InputError(
                f"{self.name}: tuning moves LATCH while the LEDs are lit, which `latch_in_dark` "
                "forbids; take `enable_off` from the datasheet"
            )
        timing, outputs = self.settings.timing, self.settings.chip.outputs
        encoder = self._encoder_for(2, np.arange(4, dtype=np.uint16))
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
            program = replace(self._program, steps=steps, depth=2, last_place=0)
            yield Trial(
                f"delays.enable_off = {enable_off_ns}",
                tuple(partial(self._link.show, program, frame) for frame in frames),
            )

    def transmit(self, levels: Levels) -> None:
        if (wanted := levels.tobytes()) != self._sent:
            self._sent = None
            self._link.show(self._program, self._encoder.encode(levels))
            self._sent = wanted

    def forget(self) -> None:
        self._sent = None
        self._link.forget()

    def _encoder_for(self, bits: int, codes: Levels) -> Encoder:
        chain = self.settings
        return Encoder(
            lanes=chain.lanes,
            lane_bits=chain.lane_bits,
            rows=chain.rows.total,
            bits=bits,
            codes=codes,
        )

"""The device and the driver of a chain of shift registers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ledloom_gateware.protocol import ROWS_FIELDS, WORD_BITS, pack, scan_order
from ledloom_gateware.spec import ChainSpec

from ...base.errors import InputError
from ...base.levels import Levels, Words
from ...link.chain import Program
from ..device import Device
from ..driver import Connector, Diagnosis, Driver, Health, Surroundings, Trial
from ..schedule.encoder import Encoder
from ..schedule.slots import steps_for
from .checks import TRIALS_NS, check_loops, trial_light_ns, trial_slots
from .settings import ChainSettings, has_loop
from .shape import ChainShape, SetupWord


class Coding:
    """The program and the encoder of a chain, for the gateware that is on the board."""

    def __init__(self, chain: ChainShape, flashed: ChainSpec, *, is_limited: bool = False) -> None:
        schedule = chain.schedule if flashed.early_dither else chain.without_early_dither
        assert schedule, "such gateware is refused when the board is opened"
        self.flashed = flashed
        self._chain = replace(chain, dense=flashed.dense)
        is_zigzag = not flashed.scan or flashed.scan.zigzag
        self.row_order = scan_order(chain.rows.total, zigzag=is_zigzag)
        bits, codes = schedule.bits, schedule.codes
        if is_limited and schedule is not chain.schedule:
            # `max_current` counts on the rig's own schedule, so no level may outshine that.
            allowed_ns = chain.schedule.light_ns * schedule.round_ns / chain.schedule.round_ns
            brightest = schedule.light_ns.searchsorted(allowed_ns, "right") - 1
            codes = codes[np.minimum(brightest, np.arange(codes.size))]
        self.program = Program(
            steps=schedule.steps,
            groups=self._chain.groups,
            depth=bits,
            whole_planes=schedule.whole * flashed.early_dither,
            half_period_cycles=chain.half_period_cycles,
            margins=chain.margins,
            last_place=schedule.last_place,
            setup_entries=tuple(
                entry for word in chain.chip.setup for entry in _entries(word, chain.lanes)
            ),
        )
        if flashed.scan and flashed.scan.flexible:
            rows = pack(ROWS_FIELDS, last_row=chain.rows.total - 1, select=chain.rows.select)
            self.program = replace(self.program, rows=rows)
        self.codes, self._encoder = codes, self.encoder_for(bits, codes)

    def encode(self, levels: Levels) -> Words:
        return self._encoder.encode(levels)

    def encoder_for(self, bits: int, codes: Levels) -> Encoder:
        chain, order = self._chain, self.row_order
        return Encoder(chain.packing, chain.bits_by_lane, bits=bits, codes=codes, order=order)


def _entries(word: SetupWord, lanes: int) -> list[int]:
    """The lanes' bits at each clock. A word goes with its most significant bit first."""
    return [
        sum((word.words[lane % len(word.words)] >> bit & 1) << lane for lane in range(lanes))
        for bit in reversed(range(WORD_BITS))
    ]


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

    def __init__(self, name: str, settings: ChainSettings, connector: Connector) -> None:
        super().__init__(name, settings, connector)
        self._link = connector.chain(name)
        self._sent: bytes | None = None  # the levels that the board has
        self._preloaded: Levels | None = None
        self._coding: Coding | None = None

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
            pictures = tuple(partial(self._link.show, program, frame) for frame in frames)
            yield Trial(f"delays.enable_off = {enable_off_ns}", pictures)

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

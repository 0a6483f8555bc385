"""What a schedule has to work with."""

from dataclasses import dataclass
from typing import Literal

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import (
    COMMAND_TABLE_STEPS,
    ROW_OVERHEAD_CYCLES,
    SHIFT_OVERHEAD_CYCLES,
    SHIFT_START_CYCLES,
    TABLE_STEPS,
    TIMER_BIAS,
    WORD_BITS,
)
from ledloom_gateware.spec import ChainMode

Style = Literal["flash", "fast", "plain"]

# Scanned LEDs often carry more than their steady rating, so no row is lit for longer than its
# share of this time. The rest of 20 ms is a margin for a slow crystal.
_LONGEST_SCAN_NS = 19.9e6
_LATCH_CYCLES = 2


@dataclass(frozen=True, kw_only=True)
class Delays:
    """From an edge at a pin to the edge of the light."""

    latch_on_ns: float
    latch_off_ns: float
    enable_on_ns: float
    enable_off_ns: float


@dataclass(frozen=True, kw_only=True)
class Timing:
    clock: Clock
    lane_words: int
    half_period_cycles: int
    spare_cycles: int = 0  # that LATCH's width, and the rest on each side of it, have beyond two
    enable_cycles: int  # the narrowest ENABLE pulse
    shortest_flash_ns: float
    enable_ends_light: bool  # ENABLE turns the light off fast, and within a stated maximum
    pulses_only: bool  # every light starts and ends on ENABLE, and LATCH comes in the dark
    delays: Delays
    style: Style
    mode: ChainMode
    rows: int
    row_settle_cycles: int
    row_change_cycles: int = 0  # that a row register takes
    # The CLOCK edges that LATCH is held high for: after a plane, and after each set-up word.
    data_clocks: int = 0
    setup_clocks: tuple[int, ...] = ()

    @property
    def cycle_ns(self) -> float:
        return self.clock.cycle_ns

    @property
    def stagger(self) -> bool:
        return self.mode is ChainMode.STAGGERED

    @property
    def shift_cycles(self) -> int:
        """The least time from one LATCH to the next."""
        return self.cycles_to_latch(self.data_clocks)

    @property
    def row_lead_cycles(self) -> int:
        """From the LATCH of a new row's data to its light."""
        row_cycles = self.row_settle_cycles + ROW_OVERHEAD_CYCLES + self.row_change_cycles
        return max(row_cycles, self.latch_lead_cycles)

    @property
    def latch_cycles(self) -> int:
        """LATCH's width, and the least rest on each side of it."""
        return _LATCH_CYCLES + self.spare_cycles

    @property
    def latch_lead_cycles(self) -> int:
        """From a LATCH in the dark to its light. By then the pulse is over."""
        slowest_ns = max(3 * self.delays.latch_off_ns, 2 * self.delays.latch_on_ns)
        return max(self.settling_cycles(slowest_ns), _LATCH_CYCLES + 1) + self.spare_cycles

    @property
    def most_steps(self) -> int:
        return COMMAND_TABLE_STEPS if self.data_clocks or self.setup_clocks else TABLE_STEPS

    @property
    def enable_off_cycles(self) -> int:
        return self.settling_cycles(2 * self.delays.enable_off_ns)

    @property
    def longest_visit_cycles(self) -> int:
        """The guard cuts a row's light after this, but lets the narrowest pulse finish."""
        return int(_LONGEST_SCAN_NS / self.rows / self.cycle_ns) - self.enable_cycles

    def cycles_to_latch(self, held_clocks: int) -> int:
        """From the start of a shift to the rise of a LATCH that is held for so many clocks."""
        pulsed = SHIFT_OVERHEAD_CYCLES + 2 * self.spare_cycles
        clocks = self.lane_words * WORD_BITS - held_clocks
        overhead = SHIFT_START_CYCLES if held_clocks else pulsed
        return overhead + 2 * self.half_period_cycles * clocks

    def held_cycles(self, clocks: int) -> int:
        """How long a step must hold LATCH.

        A shift starts late by the spare cycles, and the guard puts LATCH's rise off by as many.
        Gateware that is not `paced` does neither, so the same table serves both.
        """
        return 2 * self.half_period_cycles * clocks + self.spare_cycles

    def settling_cycles(self, slowest_ns: float) -> int:
        """Time for an edge of the light to end. Callers allow for chips far slower than typical."""
        return max(TIMER_BIAS, self.clock.cycles_at_least(slowest_ns))

"""What a schedule has to work with."""

from dataclasses import dataclass
from typing import Literal

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import SHIFT_OVERHEAD_CYCLES, TIMER_BIAS, WORD_BITS
from ledloom_gateware.spec import ChainMode

Style = Literal["flash", "fast", "plain"]

# Scanned LEDs often carry more than their steady rating, so no row is lit for longer than its
# share of this time. The rest of 20 ms is a margin for a slow crystal.
_LONGEST_SCAN_NS = 19.9e6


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
    enable_cycles: int  # the narrowest ENABLE pulse
    shortest_flash_ns: float
    enable_ends_light: bool  # ENABLE turns the light off fast, and within a stated maximum
    pulses_only: bool  # every light starts and ends on ENABLE, and LATCH comes in the dark
    delays: Delays
    style: Style
    mode: ChainMode
    rows: int
    row_settle_cycles: int

    @property
    def cycle_ns(self) -> float:
        return self.clock.cycle_ns

    @property
    def stagger(self) -> bool:
        return self.mode is ChainMode.STAGGERED

    @property
    def shift_cycles(self) -> int:
        """The least time from one LATCH to the next."""
        clocks = self.lane_words * WORD_BITS
        return 2 * self.half_period_cycles * clocks + SHIFT_OVERHEAD_CYCLES

    @property
    def enable_off_cycles(self) -> int:
        return self.settling_cycles(2 * self.delays.enable_off_ns)

    @property
    def longest_visit_cycles(self) -> int:
        """The guard cuts a row's light after this, but lets the narrowest pulse finish."""
        return int(_LONGEST_SCAN_NS / self.rows / self.cycle_ns) - self.enable_cycles

    def settling_cycles(self, slowest_ns: float) -> int:
        """Time for an edge of the light to end. Callers allow for chips far slower than typical."""
        return max(TIMER_BIAS, self.clock.cycles_at_least(slowest_ns))

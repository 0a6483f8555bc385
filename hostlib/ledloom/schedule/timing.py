"""What a schedule has to work with."""

from dataclasses import dataclass

from ledloom_gateware.protocol import SHIFT_OVERHEAD_CYCLES

OUTPUTS_PER_CHIP = 16
# Outputs take 150 to 200 ns to swing, so a shorter flash would buy hertz that no LED shows.
SHORTEST_FLASH_NS = 480.0


@dataclass(frozen=True, kw_only=True)
class Delays:
    """From an edge at a pin to the edge of the light."""

    latch_on_ns: float
    latch_off_ns: float
    enable_on_ns: float
    enable_off_ns: float


@dataclass(frozen=True, kw_only=True)
class Timing:
    chips: int
    half_period_cycles: int
    enable_cycles: int  # the narrowest ENABLE pulse
    enable_ends_light: bool  # ENABLE turns the light off fast, and within a stated maximum
    delays: Delays

    @property
    def shift_cycles(self) -> int:
        """The least time from one LATCH to the next."""
        clocks = self.chips * OUTPUTS_PER_CHIP
        return 2 * self.half_period_cycles * clocks + SHIFT_OVERHEAD_CYCLES

"""The logic clock, and the one place where time becomes cycles."""

import math
from dataclasses import dataclass

_FAST_CRYSTAL = 1.001
FASTEST_HZ = 40e6 / _FAST_CRYSTAL
# Any slower, and the link could not keep up with SPI at 30 MHz.
SLOWEST_HZ = 24e6
OSCILLATOR_HZ = _PHASE_HZ = (10e6, 133e6)
_VCO_HZ = (533e6, 1066e6)


@dataclass(frozen=True, kw_only=True)
class Clock:
    """An oscillator, and the dividers of the PLL that makes the logic clock from it.

    The defaults give 39.75 MHz, the nearest that 12 MHz gets to twice the chains' fastest CLOCK.
    Without a PLL, flip-flops halve the oscillator `divq` times.
    """

    oscillator_hz: int = 12_000_000
    divr: int = 0
    divf: int = 52
    divq: int = 4
    pll: bool = True

    @classmethod
    def fastest(cls, oscillator_hz: int, *, pll: bool = True) -> "Clock | None":
        """The fastest that keeps half a CLOCK period at 25 ns, or None if none will serve."""
        dividers = [(0, 0, divq) for divq in range(3)]
        if pll:
            dividers = [
                (divr, divf, divq)
                for divr in range(16)
                if _PHASE_HZ[0] <= (phase_hz := oscillator_hz / (divr + 1)) <= _PHASE_HZ[1]
                for divf in range(128)
                if _VCO_HZ[0] <= phase_hz * (divf + 1) <= _VCO_HZ[1]
                for divq in (4, 5)
            ]
        clocks = (
            cls(oscillator_hz=oscillator_hz, divr=divr, divf=divf, divq=divq, pll=pll)
            for divr, divf, divq in dividers
        )
        usable = [clock for clock in clocks if SLOWEST_HZ <= clock.hz <= FASTEST_HZ]
        return max(usable, key=lambda clock: round(clock.hz), default=None)

    @property
    def filter_range(self) -> int:
        """The PLL's loop filter, which goes by the frequency at its phase detector."""
        phase_mhz = self.oscillator_hz / (self.divr + 1) / 1e6
        return 1 + sum(phase_mhz >= limit for limit in (17, 26, 44, 66, 101))

    @property
    def hz(self) -> float:
        return self.oscillator_hz * (self.divf + 1) / (self.divr + 1 << self.divq)

    @property
    def cycle_ns(self) -> float:
        return 1e9 / self.hz

    def cycles_at_least(self, width_ns: float) -> int:
        """The fewest cycles that keep a minimum width.

        From a microsecond up, a width can be a whole number of cycles, which a slightly fast
        crystal would cut short. Those get 1 % of margin. Released bitstreams have none on shorter
        widths, and their limits must stay what they are.
        """
        margin = 1.01 if width_ns >= 1000 else 1.0 if self == USUAL_CLOCK else _FAST_CRYSTAL
        return math.ceil(width_ns * margin / self.cycle_ns)


# That of a bitstream whose identity names none, and of a component that is given none.
USUAL_CLOCK = Clock()
CLOCK_HZ = round(USUAL_CLOCK.hz)  # for designs that were written against a release

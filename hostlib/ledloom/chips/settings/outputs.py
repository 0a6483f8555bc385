"""What a device's channels are, and the light and the current of their levels."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ...levels import Levels
from ...picture.curves import Light
from ...schedule.judge import Schedule


class Outputs(ABC):
    """All that a frame's way asks of a part."""

    # The key without which the LEDs' current is unknown.
    current_key: ClassVar[str] = "resistor"

    @property
    @abstractmethod
    def channels(self) -> int: ...

    @property
    @abstractmethod
    def max_level(self) -> int: ...

    @property
    def schedule(self) -> Schedule | None:
        """How the FPGA refreshes the LEDs, or None if the chip does that itself."""
        return None

    def light(self, levels: Levels) -> Light:
        """What `levels` should give, as a share of full drive; if scanned, in the row's turn."""
        if schedule := self.schedule:
            return schedule.light_ns.take(levels) * (schedule.rows / schedule.round_ns)
        return levels / self.max_level

    @abstractmethod
    def output_name(self, channel: int) -> str:
        """Where a channel is on the circuit board, in the datasheet's words."""

    @abstractmethod
    def peak_current_ma(self) -> float | None:
        """The most that all the LEDs draw at one instant; None without the `current_key`."""

    @abstractmethod
    def average_current_ma(self, levels: Levels) -> float | None:
        """What all the LEDs draw on average at `levels`; None without the `current_key`."""

    def greatest_current_ma(self) -> float | None:
        """The most that any program can make the LEDs draw on average, with this wiring."""
        return self.average_current_ma(np.full(self.channels, self.max_level, np.uint16))

    def dimmed(self, levels: Levels, factor: float) -> Levels:
        """Levels that draw at most `factor` times the current of `levels`."""
        return (levels * factor).astype(np.uint16)


def amperes(milliamperes: float) -> str:
    return f"{milliamperes / 1000:.2f} A" if milliamperes >= 1000 else f"{milliamperes:.1f} mA"

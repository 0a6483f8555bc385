"""Which wires of a trace belong to a device."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from .trace import Trace, Waveform

BUS = "i2c"


def wire_prefix(name: str) -> str:
    """A device's name as it appears in a trace, where a space would end it."""
    return re.sub(r"\s", "_", name)


@dataclass(frozen=True)
class Probe:
    """A device to watch.

    A chain gives `lanes` and `chips`, and may replace its part's typical `delays`: latch_on_ns,
    latch_off_ns, enable_on_ns and enable_off_ns. A generic chain also gives the `outputs` of a
    chip, its `enable_width_ns`, and whether it has `two_latches`. A scanned chain gives its `rows`,
    whether each has a pin of its own, and its `row_settle_ns`. An I2C part gives its `address`.
    """

    name: str
    part: str
    lanes: int = 0
    chips: int = 0
    address: int | None = None
    delays: Mapping[str, float] | None = None
    outputs: int = 16
    enable_width_ns: float | None = None
    two_latches: bool = False
    rows: int = 1
    direct_rows: bool = False
    row_settle_ns: float = 1000

    @property
    def lane_bits(self) -> int:
        return self.chips * self.outputs

    @property
    def row_pins(self) -> list[str]:
        if self.rows == 1:
            return []
        lines = self.rows if self.direct_rows else math.ceil(math.log2(self.rows))
        return [f"row{line}" for line in range(lines)]

    def wire_name(self, pin: str) -> str:
        return f"{BUS if pin in ('scl', 'sda') else wire_prefix(self.name)}_{pin}"

    def wire(self, trace: Trace, pin: str) -> Waveform | None:
        return trace.wires.get(self.wire_name(pin))

    def require(self, trace: Trace, pin: str) -> Waveform:
        wire = self.wire(trace, pin)
        if wire is None:
            raise ValueError(f"the trace has no wire named {self.wire_name(pin)}")
        return wire

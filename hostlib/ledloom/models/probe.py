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
    chip, its `enable_width_ns`, and its `latch_type`. A scanned chain gives its `rows`,
    whether each has a pin of its own, and its `row_settle_ns`. An I2C part gives its `address`.

    A panel names its `driver`, or else gives the clocks in a LATCH pulse for data and for each
    set-up word. Its rows may have a `row_register`, "shift", "sm5266" or "ab". If it is
    `flexible`, it has all five row lines, which mean nothing until it first lights. Any chain may
    have `inverted` "data" and "enable" lines, and `spare_outputs` at the far end of its lanes.
    """

    name: str
    part: str
    lanes: int = 0
    chips: int = 0
    address: int | None = None
    delays: Mapping[str, float] | None = None
    outputs: int = 16
    enable_width_ns: float | None = None
    latch_type: str = "transparent"  # or "edge" or "double"
    limits: Mapping[str, float] | None = None  # in ns, by rule, in place of the part's
    rows: int = 1
    direct_rows: bool = False
    row_settle_ns: float = 1000
    driver: str = ""
    data_clocks: int = 0
    setup_clocks: tuple[int, ...] = ()
    row_register: str = ""
    flexible: bool = False
    inverted: tuple[str, ...] = ()
    spare_outputs: int = 0
    lane_chips: tuple[int, ...] = ()  # of each lane, if they differ; `chips` is then the most

    @property
    def lane_bits(self) -> int:
        return self.chips * self.outputs - self.spare_outputs

    @property
    def bits_by_lane(self) -> list[int]:
        return [chips * self.outputs for chips in self.lane_chips] or [self.lane_bits] * self.lanes

    @property
    def row_lines(self) -> int:
        """Those that select a row."""
        if self.rows == 1:
            return 0
        address = math.ceil(math.log2(self.rows))
        if self.row_register:
            return {"sm5266": max(address, 3), "shift": 3, "ab": 2}[self.row_register]
        return self.rows if self.direct_rows else address

    @property
    def row_pins(self) -> list[str]:
        return [f"row{line}" for line in range(5 if self.flexible else self.row_lines)]

    def wire_name(self, pin: str) -> str:
        return f"{BUS if pin in ('scl', 'sda') else wire_prefix(self.name)}_{pin}"

    def wire(self, trace: Trace, pin: str) -> Waveform | None:
        """As the chips see it, behind any inverter."""
        wire = trace.wires.get(self.wire_name(pin))
        kind = {"sin": "data", "enable_n": "enable"}.get(pin.rstrip("0123456789"))
        if wire and kind in self.inverted:
            return Waveform(not wire.starts_high, wire.edges_ns, wire.fell_ns, wire.rose_ns)
        return wire

    def require(self, trace: Trace, pin: str) -> Waveform:
        wire = self.wire(trace, pin)
        if wire is None:
            raise ValueError(f"the trace has no wire named {self.wire_name(pin)}")
        return wire

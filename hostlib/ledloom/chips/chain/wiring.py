"""A chain's pins, and what the models are told of it."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from ...models import Probe
from ...parsing.table import Table
from ..settings import PinRequest
from .shape import ChainShape


class ChainWiring(ChainShape):
    def pin_requests(self, table: Table, pins: Table, *, watchdog: bool) -> Iterator[PinRequest]:
        for signal in ("clk", "latch", "enable_n"):
            yield PinRequest(signal, pins.get(signal))
        yield from _numbered_pins(pins, "sin", self.lanes, f"{self.lanes} lanes")
        if self.rows.scanned:
            yield from _numbered_pins(pins, "row", self.rows.lines, str(self.rows))
        if (serial_out := pins.get("serial_out")) and isinstance(serial_out.raw, list):
            each = _numbered_pins(pins, "serial_out", self.lanes, f"{self.lanes} lanes")
            yield from (request._replace(optional=True) for request in each)
        elif serial_out:
            yield PinRequest("serial_out", serial_out, optional=True)

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        if self.forcing_key:
            yield (
                f"the `{self.forcing_key}` of {name!r} needs the timing that was the default in "
                f"earlier releases, so it runs at {self.clock_hz / 1e6:.3f} MHz and LATCH has no "
                "time to spare; ask for less to get the usual margins"
            )
        if self.schedule.error > 1:
            yield f"with these `delays`, the light of {name!r} is less linear than usual"
        pull = "pull-down" if "enable" in self.inverted else "pull-up"
        yield f"LEDs with their own supply need a {pull} on ENABLE, behind a buffer"
        if self.rows.scanned:
            yield "rows need a pull-up on each switch's gate, so that they are off at power-on"
        if has_loop(signals):
            yield "SERIAL-OUT from a 5 V chip needs a level shifter"

    def chip_pin(self, signal: str) -> str:
        if signal.startswith("row"):
            return self.rows.line_name(int(signal.removeprefix("row")))
        return super().chip_pin(signal)

    def with_fewer_pins(self, count: int) -> str | None:
        return self.rows.with_fewer_pins(count)

    def probe(self, name: str) -> Probe:
        rows, delays = self.rows, dict(self.stated_delays)
        probe = Probe(name, self.part, self.lanes, self.chips, delays=delays)
        if rows.settle_is_stated:
            probe = replace(probe, row_settle_ns=rows.settle_ns)
        return replace(
            probe,
            rows=rows.total,
            direct_rows=rows.direct,
            row_register=rows.register,
            flexible=rows.flexible,
            inverted=self.inverted,
            spare_outputs=self.spare_outputs,
            lane_chips=self.uneven_chips,
        )


def has_loop(signals: Collection[str]) -> bool:
    return any(signal.startswith("serial_out") for signal in signals)


def _numbered_pins(pins: Table, key: str, count: int, reason: str) -> Iterator[PinRequest]:
    named = value.items() if (value := pins.get(key)) else None
    if value and named is not None and len(named) != count:
        value.fail(f"the chain has {reason}, so it needs {count} pins, not {len(named)}")
    for number in range(count):
        yield PinRequest(f"{key}{number}", named[number] if named else None)

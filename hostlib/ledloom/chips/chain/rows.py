"""The rows that take turns on a chain's outputs, and the lines that select them."""

from typing import NamedTuple

from ledloom_gateware.protocol import ROW_LINES, SM5266_STAGES, RowSelect

from ...parsing.table import Table
from ...parsing.units import HERTZ, NANOSECOND

# A slower pattern flickers plainly, so the rig must ask for it.
LEAST_SCANNED_HZ = 50
_REGISTER_LINES = {
    RowSelect.SHIFT: ("clock", "blank", "data"),
    RowSelect.SM5266: ("clock", "data", "blank", "group's low bit", "group's high bit"),
    RowSelect.AB: ("clock", "data"),
}
# By the number that rpi-rgb-led-matrix has for them, as `--led-row-addr-type`.
_ROW_TYPES = {"0": "binary", "1": "ab", "2": "direct", "3": "shift", "4": "sm5266", "5": "shift"}


class Rows(NamedTuple):
    total: int = 1
    select: RowSelect = RowSelect.BINARY
    settle_ns: float = 1000
    settle_is_stated: bool = False
    clock_hz: float = 5e6  # of a register
    flexible: bool = False  # the gateware serves any `total` and `select`

    def __str__(self) -> str:
        if self.flexible or self.has_register:
            return f"{self.total} rows on {self.lines} lines"
        return f"{self.total} {'direct rows' if self.direct else 'rows on a binary address'}"

    @property
    def scanned(self) -> bool:
        return self.total > 1

    @property
    def direct(self) -> bool:
        return self.select is RowSelect.DIRECT

    @property
    def has_register(self) -> bool:
        return self.scanned and self.select in _REGISTER_LINES

    @property
    def register(self) -> str:
        """As the rig file names it, or empty."""
        return self.select.name.lower() * self.has_register

    @property
    def change_half_periods(self) -> int:
        """Of the register's clock, from one row to the next. The last one ends the blanking."""
        clocks = SM5266_STAGES if self.select is RowSelect.SM5266 else 1
        return (2 * clocks + 1) * self.has_register

    @property
    def lines(self) -> int:
        address = (self.total - 1).bit_length()
        if self.flexible:
            return ROW_LINES
        if self.has_register:
            return min(max(address, 3), len(_REGISTER_LINES[self.select]))
        return self.total if self.direct and self.scanned else address

    def line_name(self, line: int) -> str:
        if self.has_register:
            return f"the {_REGISTER_LINES[self.select][line]} input of the row register"
        if self.direct:
            return f"the switch of row {line}, active low"
        return f"address input A{line} of the row decoder"

    def with_fewer_pins(self, count: int) -> str | None:
        """The rows that need `count` fewer lines, in words."""
        lines = self.lines - count
        if not self.scanned or lines < 0 or self.has_register or self.flexible:
            return None
        binary = self._replace(select=RowSelect.BINARY, total=min(1 << lines, self.total))
        ways = [self._replace(total=lines)] * (self.direct and lines > 1) + [binary]
        return ", or ".join(str(way) if way.scanned else "a single row" for way in ways)


ONE_ROW = Rows()


def read_rows(table: Table, total: int) -> Rows:
    select, settle, clock = (table.get(f"row_{key}") for key in ("select", "settle", "clock"))
    kinds = {kind.name.lower(): kind for kind in RowSelect}
    if select and (name := _ROW_TYPES.get(str(select.raw).strip())):
        select.fail(f'for rpi-rgb-led-matrix\'s row type {select.raw}, write "{name}"')
    return Rows(
        total,
        select=kinds[select.choice(kinds)] if select else ONE_ROW.select,
        settle_ns=settle.quantity(NANOSECOND, 0, 1e10) if settle else ONE_ROW.settle_ns,
        settle_is_stated=bool(settle),
        clock_hz=clock.quantity(HERTZ, 1e4, 10e6) if clock else ONE_ROW.clock_hz,
    )

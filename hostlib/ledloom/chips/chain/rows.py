"""The rows that take turns on a chain's outputs, and the lines that select them."""

from typing import NamedTuple

from ...parsing.table import Table
from ...parsing.units import NANOSECOND

# A slower pattern flickers plainly, so the rig must ask for it.
LEAST_SCANNED_HZ = 50


class Rows(NamedTuple):
    total: int = 1
    direct: bool = False  # one active-low pin for each row, in place of a binary address
    settle_ns: float = 1000
    settle_is_stated: bool = False

    def __str__(self) -> str:
        return f"{self.total} {'direct rows' if self.direct else 'rows on a binary address'}"

    @property
    def scanned(self) -> bool:
        return self.total > 1

    @property
    def lines(self) -> int:
        return self.total if self.direct and self.scanned else (self.total - 1).bit_length()

    def line_name(self, line: int) -> str:
        if self.direct:
            return f"the switch of row {line}, active low"
        return f"address input A{line} of the row decoder"

    def with_fewer_pins(self, count: int) -> str | None:
        """The rows that need `count` fewer lines, in words."""
        if not self.scanned or (lines := self.lines - count) < 0:
            return None
        binary = self._replace(direct=False, total=min(1 << lines, self.total))
        ways = [self._replace(total=lines)] * (self.direct and lines > 1) + [binary]
        return ", or ".join(str(way) if way.scanned else "a single row" for way in ways)


ONE_ROW = Rows()


def read_rows(table: Table, total: int) -> Rows:
    select, settle = table.get("row_select"), table.get("row_settle")
    return Rows(
        total,
        direct=bool(select and select.choice(("binary", "direct")) == "direct"),
        settle_ns=settle.quantity(NANOSECOND, 0, 1e10) if settle else ONE_ROW.settle_ns,
        settle_is_stated=bool(settle),
    )

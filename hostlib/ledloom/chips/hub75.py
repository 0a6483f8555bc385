"""A HUB75 panel: six lanes of column chips, and the chips that select its rows."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Self

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import MOST_CHIPS, MOST_DIRECT_PANEL_ROWS, MOST_LANES, MOST_ROWS

from ..models import Probe
from ..parsing.table import Table, Value
from ..parsing.units import NUMBER
from ..picture.layout import Layout
from ..picture.panel import read_panel_layout
from ..schedule.timing import Delays
from .chain import Chain
from .chain.rows import read_rows
from .chain.wiring import has_loop
from .column_chips import COLUMN_CHIPS, read_driver, with_column_chip
from .generic import DescribedSettings
from .options import one_of
from .settings import Starter

LANES = ("R1", "G1", "B1", "R2", "G2", "B2")
_HALVES = 2
# The pin of each signal on the panel's 16-pin input.
_CONNECTOR = {
    **{f"sin{n}": (lane, (1, 2, 3, 5, 6, 7)[n]) for n, lane in enumerate(LANES)},
    **{f"row{n}": (line, (9, 10, 11, 12, 8)[n]) for n, line in enumerate("ABCDE")},
    "clk": ("CLK", 13),
    "latch": ("LAT", 14),
    "enable_n": ("OE", 15),
}


@dataclass(frozen=True, kw_only=True)
class PanelSettings(DescribedSettings):
    part = "HUB75"
    input_order = "layout"
    starter = Starter(
        "wall",
        """\
width = 64  # pixels; for panels side by side on one cable, of all together
height = 32
# layout = { colors = "BGR" }  # if red and blue are swapped; also rotate, flip, stack or map
# driver = "FM6126A"  # the marking on its many 24-pin chips
# row_select = "shift"  # or "sm5266" or "ab", if the rows have no binary decoder
# flexible = true  # one bitstream for every kind; `ledloom doctor --panel` then finds those keys
# row_settle = "3 us"  # more than the usual 1 us, if lit pixels leave a glow in other rows
# current = "15 mA"  # of one LED while it is lit; `ledloom plan` then states the total
# max_current = "2 A"  # dims a picture that would draw more on average; needs the current
""",
    )
    # Panels do not say which chips they have, so these leave a margin for the common ones.
    usual_clock_hz = 10e6
    usual_chip = replace(
        DescribedSettings.usual_chip,
        enable_width_ns=150,
        shortest_flash_ns=150,
        typical_delays=Delays(latch_on_ns=50, latch_off_ns=50, enable_on_ns=50, enable_off_ns=50),
    )

    lines_per_row: int = 1  # of pixels in each half, that one address lights
    driver: str = ""

    @classmethod
    def read(cls, table: Table, clock: Clock) -> Self:
        panel = super().read(table, clock)
        column = COLUMN_CHIPS.get(panel.driver)
        if column and panel.clock_hz > column.fastest_clock_hz:
            table.require("clock").fail(
                f"the {panel.driver} allows {column.fastest_clock_hz / 1e6:.3g} MHz at most"
                f'{column.why_no_faster}; set clock = "10 MHz"'
            )
        return panel

    @classmethod
    def read_outputs(cls, value: Value) -> int:
        return one_of(value, NUMBER, (8, 16))

    @classmethod
    def read_shape(cls, table: Table) -> Self:
        driver = read_driver(table)
        chip = with_column_chip(cls.read_chip(table), driver, table)
        across, down, scan = table.require("width"), table.require("height"), table.get("rows")
        width, height = across.integer(1, MOST_CHIPS * chip.outputs), down.integer(1, 4096)
        half, is_odd = divmod(height, _HALVES)
        if is_odd or (half > MOST_ROWS and not scan):
            down.fail(
                f"five address lines reach an even height of up to {_HALVES * MOST_ROWS}, not "
                f"{height}; give one panel's height, and for panels above each other the `width` "
                "of them all with layout = { stack = 2 }"
            )
        rows = read_rows(table, scan.integer(1, MOST_ROWS) if scan else half)
        if scan and half % rows.total:
            fitting = ", ".join(str(n) for n in range(1, MOST_ROWS + 1) if half % n == 0)
            scan.fail(f"a height of {height} can be scanned in {fitting} rows, not {rows.total}")
        if rows.direct and rows.total > MOST_DIRECT_PANEL_ROWS:
            table.require("row_select").fail(
                f"the lines A to D select {MOST_DIRECT_PANEL_ROWS} direct rows at most, and this "
                f"panel has {rows.total}; give its `rows`, or another way to select them"
            )
        if (value := table.get("flexible")) and value.boolean():
            if not rows.scanned:
                value.fail("is for a panel with at least 2 `rows`")
            rows = rows._replace(flexible=True)
        lines_per_row = half // rows.total
        outputs = width * lines_per_row
        if (chips := -(-outputs // chip.outputs)) > MOST_CHIPS:
            across.fail(f"a lane may have {MOST_CHIPS * chip.outputs} pixels, not {outputs}")
        ports = value.integer(1, MOST_LANES // len(LANES)) if (value := table.get("ports")) else 1
        return cls(
            chip=chip,
            driver=driver,
            lanes=ports * len(LANES),
            chips=chips,
            spare_outputs=-outputs % chip.outputs,
            rows=rows,
            lines_per_row=lines_per_row,
        )

    @property
    def ports(self) -> int:
        return self.lanes // len(LANES)

    @property
    def width(self) -> int:
        return self.lane_bits // self.lines_per_row

    @property
    def height(self) -> int:
        return _HALVES * self.rows.total * self.lines_per_row

    @property
    def shape(self) -> str:
        pixels = f"{self.width} × {self.height} pixels"
        return f"{self.ports} ports of {pixels}" if self.ports > 1 else pixels

    def read_layout(self, table: Table) -> Layout:
        return read_panel_layout(table, self.width, self.height, self.rows.total, self.ports)

    def output_name(self, channel: int) -> str:
        row, in_row = divmod(channel, self.row_channels)
        lane, place = divmod(in_row, self.lane_bits)
        return f"row {row}, {LANES[lane % len(LANES)]}{self._of_port(lane)}, output {place}"

    def chip_pin(self, signal: str) -> str:
        if signal.startswith("sin"):
            lane = int(signal.removeprefix("sin"))
            name, pin = _CONNECTOR[f"sin{lane % len(LANES)}"]
            return f"HUB75 {name}{self._of_port(lane)}, pin {pin}"
        if lane_number := signal.removeprefix("serial_out") * (signal not in _CONNECTOR):
            return f"{self.chip_pin(f'sin{lane_number}')} of the last panel's output"
        if signal not in _CONNECTOR:
            return "R1, pin 1 of the last panel's output"
        return "HUB75 {}{every}, pin {}".format(
            *_CONNECTOR[signal], every=" of every port" * (self.ports > 1)
        )

    def _of_port(self, lane: int) -> str:
        return f" of port {lane // len(LANES)}" * (self.ports > 1)

    def cautions(self, name: str, signals: Collection[str]) -> Iterator[str]:
        yield "a panel needs its own 5 V supply, whose ground is joined to the board's"
        yield "a panel's inputs expect 5 V: set the PMOD's jumper to 5 V, or add a 74HCT245"
        if self.chip.setup:
            yield (
                f"the set-up words of {name!r} may set its current gain, so `current` and "
                "`max_current` are right only if you measure the supply's current with these words"
            )
        if self.rows.flexible:
            yield "leave each of the lines D and E unconnected if the panel grounds it"
        if not self.driver:
            yield from self._cascade_cautions(name)
        if has_loop(signals):
            yield "a panel's output is at 5 V, and needs a level shifter"

    def probe(self, name: str) -> Probe:
        probe = replace(super().probe(name), driver=self.driver)
        if self.driver:
            return probe
        commands = tuple(word.clocks for word in self.chip.setup)
        return replace(probe, data_clocks=self.chip.data_clocks, setup_clocks=commands)


SETTINGS = PanelSettings
DRIVER = Chain

"""A HUB75 panel: six lanes of column chips, and the chips that select its rows."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import (
    MOST_CHIPS,
    MOST_DIRECT_PANEL_ROWS,
    MOST_LANES,
    MOST_ROWS,
    MOST_SETUP_WORDS,
    WORD_BITS,
)

from ..base.table import Table, Value
from ..base.units import NUMBER
from ..picture.layout import Layout
from ..picture.panel import read_panel_layout
from ..pins.trace import Probe
from .chain import Chain, SetupWord, ShiftChip
from .chain.settings import has_loop
from .chain.shape import read_rows
from .generic import DescribedSettings
from .schedule.timing import Delays
from .settings import Starter, one_of

_COLOURS = 3
_LANES = ("R1", "G1", "B1", "R2", "G2", "B2")
_HALVES = 2
# The pin of each signal on the panel's 16-pin input.
_CONNECTOR = {
    **{f"sin{n}": (lane, (1, 2, 3, 5, 6, 7)[n]) for n, lane in enumerate(_LANES)},
    **{f"row{n}": (line, (9, 10, 11, 12, 8)[n]) for n, line in enumerate("ABCDE")},
    "clk": ("CLK", 13),
    "latch": ("LAT", 14),
    "enable_n": ("OE", 15),
}
_AT_THE_END = " of the last panel's output"


class ColumnChip(NamedTuple):
    fastest_clock_hz: float
    enable_width_ns: float
    data_clocks: int = 0
    setup: tuple[tuple[int, int], ...] = ()  # each word, and its clocks
    forbidden_clocks: tuple[int, ...] = ()
    why_no_faster: str = ""


_FM6126A = ColumnChip(30e6, 40, data_clocks=3, setup=((0x7FFF, 11), (0x0040, 12)))
COLUMN_CHIPS = {
    "FM6124": ColumnChip(30e6, 30),
    "ICN2037": ColumnChip(35e6, 40),
    "FM6126A": _FM6126A,
    "ICN2038S": _FM6126A,
    # No datasheet of these two was found, so they keep the FM6126A's limits.
    "FM6127": _FM6126A._replace(setup=((0xFFCE, 11), (0xE062, 12), (0x5F00, 10))),
    # The zeros that end its sequence are those that end every set-up.
    "DP3246": _FM6126A._replace(setup=((0, 3), (0x00FF, 11), (0xFF00, 12))),
    "MBI5124": ColumnChip(
        1e9 / 53,
        65,
        forbidden_clocks=(3,),
        why_no_faster=", since at 3.3 V it takes 53 ns to pass a bit on to the next chip",
    ),
}
_PWM_CHIPS = (
    *("ICN2053", "ICND2053", "ICND2055", "ICND2153", "FM6353", "FM6363"),
    *("MBI5051", "MBI5153", "DP3264", "SM16380"),
)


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
        driver = _read_driver(table)
        chip = _with_column_chip(cls.read_chip(table), driver, table)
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
        ports = table.get_or("ports", 1).integer(1, MOST_LANES // len(_LANES))
        return cls(
            chip=chip,
            driver=driver,
            lanes=ports * len(_LANES),
            chips=chips,
            spare_outputs=-outputs % chip.outputs,
            rows=rows,
            lines_per_row=lines_per_row,
        )

    @property
    def ports(self) -> int:
        return self.lanes // len(_LANES)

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
        return f"row {row}, {_LANES[lane % len(_LANES)]}{self._of_port(lane)}, output {place}"

    def chip_pin(self, signal: str) -> str:
        if signal.startswith("sin"):
            lane = int(signal.removeprefix("sin"))
            name, pin = _CONNECTOR[f"sin{lane % len(_LANES)}"]
            return f"HUB75 {name}{self._of_port(lane)}, pin {pin}"
        if signal == "serial_out":
            return "R1, pin 1" + _AT_THE_END
        if signal.startswith("serial_out"):
            return self.chip_pin(signal.replace("serial_out", "sin")) + _AT_THE_END
        name, pin = _CONNECTOR[signal]
        return f"HUB75 {name}{' of every port' * (self.ports > 1)}, pin {pin}"

    def _of_port(self, lane: int) -> str:
        return f" of port {lane // len(_LANES)}" * (self.ports > 1)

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


def _read_driver(table: Table) -> str:
    """The name of the column chip, or nothing if it is not given."""
    if not (value := table.get("driver")):
        return ""
    known, name = ", ".join(COLUMN_CHIPS), value.text().upper()
    if name.startswith(_PWM_CHIPS):
        value.fail(
            f"the {name} makes its own PWM, and ledloom cannot drive such panels, as those with "
            f"the ICN2053 or the FM6353; it knows {known}"
        )
    if name not in COLUMN_CHIPS:
        value.fail(
            f"{value.text()!r} is unknown; choose from {known}. Leave the key out for plain shift "
            "registers, and give `setup` and `data_clocks` for another chip that needs them. Chips "
            "with their own PWM, such as the ICN2053 and the FM6353, cannot be driven"
        )
    return name


def _with_column_chip(chip: ShiftChip, driver: str, table: Table) -> ShiftChip:
    """Give `chip` the limits and commands of the column chip, or the commands in `table`."""
    column = COLUMN_CHIPS.get(driver, ColumnChip(0, 0))

    def clocks_of(value: Value) -> int:
        if (clocks := value.integer(0, WORD_BITS - 1)) in column.forbidden_clocks:
            value.fail(f"the datasheet of the {driver} forbids a LAT pulse of {clocks} clocks")
        return clocks

    setup = [SetupWord((word,), clocks) for word, clocks in column.setup]
    if value := table.get("setup"):
        if len(value.items()) > MOST_SETUP_WORDS:
            value.fail(f"may have {MOST_SETUP_WORDS} words at most")
        setup = []
        for item in (each.table() for each in value.items()):
            setup.append(SetupWord(_words(item.require("word")), clocks_of(item.require("clocks"))))
            item.finish()
    return replace(
        chip,
        enable_width_ns=max(chip.enable_width_ns, column.enable_width_ns),
        shortest_flash_ns=max(chip.shortest_flash_ns, column.enable_width_ns),
        data_clocks=clocks_of(table.get_or("data_clocks", column.data_clocks)),
        setup=tuple(setup),
    )


def _words(value: Value) -> tuple[int, ...]:
    if len(value.items()) not in (1, _COLOURS):
        value.fail("give one word for all the lines, or three for R, G and B")
    return tuple(each.integer(0, (1 << WORD_BITS) - 1) for each in value.items())


SETTINGS = PanelSettings
DRIVER = Chain

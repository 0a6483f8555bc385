"""The row lines of a chain whose rows are, or may be, selected by a shift register."""

from typing import NamedTuple

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data

from ..protocol import MOST_DIRECT_PANEL_ROWS, ROWS_FIELDS, SM5266_STAGES, RowSelect
from ..spec import ScanSpec

CHOICE = data.StructLayout(ROWS_FIELDS)


class Wish(NamedTuple):
    """All that decides the row lines."""

    row: Value
    last_row: Value
    select: Value
    powered: Value  # a direct row is on only with this


def fill_register(
    m: Module, scan: ScanSpec, *, asked: Wish, selected: Wish, changes: Value, lines: Signal
) -> tuple[Value, Value]:
    """Drive `lines` for `selected`, which takes what was `asked` a cycle before each of `changes`.

    A fill shifts a bit for each stage, from the last down. For the row that follows the selected
    one, the fill's last clock is enough. The register is blanked meanwhile. An AB register has no
    blanking, and takes one more clock, for the stage -1, whose bit the next step brings to row 0.

    Gives whether a fill is going on, and whether none has begun since power-on.
    """
    filling = Signal()
    filled = Signal()
    row_clk = Signal()
    stage_bits = (max(scan.rows, SM5266_STAGES) - 1).bit_length()
    stage = Signal(stage_bits + 1, init=(2 << stage_bits) - 1)  # its top bit ends the fill
    first_stage = Signal(stage_bits + 1)
    fills = Signal()
    half_period = Signal(range(max(scan.half_period_cycles, 2)))

    # This lags by a cycle, in which a register is being filled and no change can come.
    next_row = Signal(len(asked.row))
    m.d.sync += next_row.eq(Mux(selected.row == selected.last_row, 0, selected.row + 1))
    follows = filled & (Cat(asked) == Cat(selected._replace(row=next_row)))
    is_sm5266 = asked.select == RowSelect.SM5266
    is_ab = asked.select == RowSelect.AB
    step = Mux(is_ab, -1, 0)
    m.d.sync += [
        first_stage.eq(Mux(is_sm5266, SM5266_STAGES - 1, Mux(follows, step, asked.last_row))),
        fills.eq(is_sm5266 | is_ab | (asked.select == RowSelect.SHIFT)),
        half_period.eq(half_period + 1),
    ]
    is_extra = stage[-1] & stage[0] & (selected.select == RowSelect.AB)
    is_over = stage[-1] & ~is_extra
    with m.If(changes):
        m.d.sync += [filling.eq(fills), filled.eq(1), stage.eq(first_stage), half_period.eq(0)]
    with m.Elif(filling & (half_period == scan.half_period_cycles - 1)):
        m.d.sync += [half_period.eq(0), filling.eq(~is_over), row_clk.eq(~row_clk & ~is_over)]
        with m.If(row_clk):
            m.d.sync += stage.eq(stage - 1)

    row = selected.row
    direct_rows = range(MOST_DIRECT_PANEL_ROWS)
    by_select = {
        RowSelect.BINARY: row,
        RowSelect.DIRECT: Cat(~(selected.powered & (row == each)) for each in direct_rows),
        RowSelect.SHIFT: Cat(row_clk, filling, stage == row),
        RowSelect.SM5266: Cat(row_clk, stage == row[:3], filling, row[3:]),
        RowSelect.AB: Cat(
            row_clk, filling & ~Mux(is_extra, row == selected.last_row, stage == row)
        ),
    }
    m.d.comb += lines.eq(Array(by_select[each] for each in RowSelect)[selected.select])
    return filling, ~filled


def wish_for(scan: ScanSpec, row: Value, powered: Value, choice: data.View | None) -> Wish:
    if choice is None:
        select = Const(scan.select, ROWS_FIELDS["select"])
        return Wish(row, Const(scan.rows - 1, len(row)), select, Const(0))
    return Wish(row, choice.last_row, choice.select, powered & (choice.select == RowSelect.DIRECT))

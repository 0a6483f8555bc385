"""The part of a scanned chain's guard that drives the row lines."""

import itertools

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data

from ..spec import ScanSpec
from ..timer import Stopwatch
from .row_register import Wish, fill_register, wish_for

# A direct row's pin goes on one cycle after the change has turned the old one off.
_SWITCHING_CYCLES = 2


def guard_rows(
    m: Module,
    scan: ScanSpec,
    *,
    row: Value,
    powered: Value,
    enable: Value,
    lines: Signal,
    choice: data.View | None,
    ready: Signal,
) -> Value:
    """Make `lines` follow the requested `row`, but change them only in the dark.

    `enable` is the level at the ENABLE pin. While `powered` is low, no direct row is on. A
    flexible scan has a `choice` of rows. `ready` is made high once the row has settled, and the
    result is high while ENABLE may be on.
    """
    asked = wish_for(scan, row, powered, choice)
    request = Cat(asked) if scan.flexible else Cat(row, powered) if scan.direct else row
    wanted = Signal(len(request))
    selected = Signal(len(request))
    differs = Signal()
    changes = Signal()

    # A request for a row takes a cycle longer than one for ENABLE, so this margin costs no time.
    dark_cycles = scan.dark_cycles + 1
    dark = Stopwatch(m, longest_cycles=dark_cycles)
    filling = unknown = Const(0)
    if scan.may_fill:
        chosen = _as_wish(selected, asked) if scan.flexible else asked._replace(row=selected)
        filling, unknown = fill_register(
            m, scan, asked=asked, selected=chosen, changes=changes, lines=lines
        )
    elif scan.direct:
        rows_on = Cat(selected == (1 << len(row) | number) for number in range(scan.rows))
        m.d.sync += lines.eq(rows_on & ~changes.replicate(scan.rows))
    else:
        m.d.comb += lines.eq(selected)

    m.d.comb += [
        dark.restart.eq(enable),
        changes.eq(differs & dark.after(dark_cycles) & ~enable & ~filling),
    ]
    m.d.sync += [wanted.eq(request), differs.eq(((request != selected) | unknown) & ~changes)]
    with m.If(changes):
        m.d.sync += selected.eq(wanted)

    settle_cycles = scan.settle_cycles + _SWITCHING_CYCLES
    settling = Stopwatch(m, longest_cycles=settle_cycles)
    # This counts light and not time, so a row that was selected during a pause can still be lit.
    lit = Stopwatch(m, longest_cycles=scan.lit_cycles, counts=enable)
    m.d.comb += [
        settling.restart.eq(changes | filling),
        lit.restart.eq(changes),
        ready.eq(~differs & settling.after(settle_cycles)),
    ]
    return ready & ~lit.after(scan.lit_cycles)


def _as_wish(joined: Value, like: Wish) -> Wish:
    ends = itertools.accumulate(map(len, like), initial=0)
    return Wish(*(joined[start:end] for start, end in itertools.pairwise(ends)))

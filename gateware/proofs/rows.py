"""The row lines of a scanned chain, as they leave the `Guard`."""

from amaranth import Cat, Const, Mux, Signal

from ledloom_gateware.spec import ScanSpec

from .monitor import Pin, Since, implies
from .proof import Proof


def add_row_rules(
    proof: Proof, scan: ScanSpec, *, dark: int, settle: int, longest_lit: int, narrowest: int
) -> None:
    """To a `chain_proof`. The limits are in cycles, and only the lemmas look at `scan`."""
    m, guard = proof.m, proof.design
    lines = guard.pins.rows
    enable = Pin(m, guard.pins.enable, most=max(dark, narrowest) + 6)
    rows = Pin(m, lines, most=settle + 4)
    lit = Signal(range(longest_lit + 2))  # cycles since the last row change, before this one
    shines = enable.level & lines.any() if scan.direct else enable.level
    m.d.sync += lit.eq(Mux(rows.changed, shines, lit + (shines & (lit <= longest_lit))))

    proof.rules["rows_change_in_the_dark"] = implies(
        rows.changed, ~enable.level & (enable.age >= dark)
    )
    proof.rules["rows_settle_in_the_dark"] = implies(enable.level, rows.age >= settle)
    # Only the host knows what the lines of a flexible guard select.
    if not scan.flexible:
        proof.rules["no_row_stays_lit"] = lit <= longest_lit
    proof.covers["row_lit_until_it_is_cut"] = enable.fell & (lit >= scan.lit_cycles - 1)
    proof.covers["second_row_lit"] = enable.rose & lines[1]
    if scan.direct:
        was = Signal.like(lines)
        m.d.sync += was.eq(lines)
        proof.rules["one_row_at_most"] = lines & (lines - 1) == 0
        proof.rules["break_before_make"] = implies(rows.changed, (lines == 0) | (was == 0))
        proof.rules["rows_off_until_ready"] = implies(lines, guard.ready)

    # A stop or the watchdog takes both requests away, and darkness follows.
    asked = Since(m, guard.request.enable | guard.powered, most=narrowest + dark + 7)
    proof.rules["dark_after_a_stop"] = implies(asked.now > narrowest + 1, ~enable.level)
    if scan.direct:
        proof.rules["rows_off_after_a_stop"] = implies(
            asked.now >= narrowest + dark + 7, lines == 0
        )

    _add_lemmas(proof, scan, enable, rows, lit, asked, narrowest)
    if scan.may_fill:
        (filling,), (row_clk,) = proof.registers["filling"], proof.registers["row_clk"]
        settling, settled = proof.registers["count"][2], proof.registers["passed"][3]
        proof.lemmas["fills_in_the_dark"] = implies(
            filling, ~settled & (settling == 0) & ~enable.level & (enable.age >= dark)
        )
        proof.lemmas["row_clock_rests"] = implies(row_clk, filling)
    if scan.register:
        _add_register(proof, scan, enable)


def _add_register(proof: Proof, scan: ScanSpec, enable: Pin) -> None:
    """The panel's own register, which powers up with every row on."""
    m, lines = proof.m, proof.design.pins.rows
    kinds = {"shift": (2, 1, scan.rows), "sm5266": (1, 2, 8), "ab": (1, None, scan.rows + 1)}
    data, blank, length = kinds[scan.register]
    # An AB register lights a row with a 0, and its first stage has no row.
    ab = int(scan.register == "ab")
    clock = Pin(m, lines[0], most=scan.half_period_cycles + 1)
    before = Signal(length, init=(1 << length) - 1)
    stages = Mux(clock.rose, Cat(lines[data] ^ Const(ab, 1), before)[:length], before)
    m.d.sync += before.eq(stages)
    bit, on = Pin(m, lines[data], most=1), stages[ab:]
    proof.rules["one_row_in_the_register"] = implies(enable.level, on & (on - 1) == 0)
    proof.rules["row_data_is_steady"] = implies(clock.level, ~bit.changed)
    if blank:
        proof.rules["blanked_while_clocked"] = implies(clock.level | clock.fell, lines[blank])
        proof.rules["not_blanked_under_light"] = implies(enable.level, ~lines[blank])

    names = ("selected", "filling", "filled", "stage", "first_stage", "fills", "wanted", "differs")
    selected, filling, filled, stage, first, fills, wanted, differs = (
        proof.registers[name][0] for name in names
    )
    row = selected[:3] if scan.register == "sm5266" else selected
    pattern = Cat(row == scan.rows - 1, 1 << row) if ab else 1 << row
    to_come = (stage + 1 + ab - clock.level)[: len(stage)]
    is_over = (stage + 1 + ab)[: len(stage)] == 0
    known = ((1 << length) - 1) >> to_come
    follows = wanted == Mux(selected == scan.rows - 1, 0, selected + 1)[: len(selected)]
    steps = (first + ab)[: len(first)] == 0
    proof.lemmas |= {
        "register_so_far": implies(filled, (stages ^ (pattern >> to_come)) & known == 0),
        "stage_in_range": Mux(
            is_over | ~filled, ~clock.level, filling & ((stage + ab)[: len(stage)] < length)
        ),
        "first_stage_is_safe": implies(
            differs & ~filling, fills & ((first == length - 1 - ab) | steps & filled & follows)
        ),
        "dark_until_filled": implies(~filled, ~filling & ~enable.level),
        "unsettled_until_filled": implies(~filled & proof.registers["passed"][3], differs),
    }


def _add_lemmas(
    proof: Proof, scan: ScanSpec, enable: Pin, rows: Pin, lit: Signal, asked: Since, narrowest: int
) -> None:
    """What the guard's three row timers mean at the pins."""
    guard, registers = proof.design, proof.registers
    pulse, dark, settling, light = registers["count"]
    _, wide_enough, dark_enough, settled, spent = registers["passed"]
    (wanted,), (selected,), (differs,) = (registers[n] for n in ("wanted", "selected", "differs"))
    (wider,) = registers["wider"]
    dark_for = Mux(enable.level, 0, enable.age)
    lit_now = Mux(rows.changed, 0, lit)
    if scan.register == "ab":
        # Without a line for blanking, the pins may show a change only as the row clock rises.
        filling, row_clk, stage = (registers[n][0] for n in ("filling", "row_clk", "stage"))
        lit_now = Mux(filling & ~row_clk & (~stage[-1] | stage[0]), 0, lit_now)
    has_filled = registers["filled"][0] if scan.may_fill else 1
    behind = int(scan.direct)  # a direct row's pin follows a cycle later

    proof.lemmas |= {
        "dark_timer": implies(
            ~enable.level,
            Mux(
                dark_enough,
                dark_for >= scan.dark_cycles,
                (dark == dark_for) & (dark <= scan.dark_cycles - 1),
            ),
        ),
        "settle_timer": Mux(
            settled, rows.age + behind >= scan.settle_cycles + 1, rows.age + behind >= settling
        ),
        "lit_only_when_settled": implies(enable.level, settled),
        "pulse_timer": implies(
            enable.level & ~wide_enough, (pulse == enable.age) & (pulse <= narrowest - 2)
        ),
        "wide_pulses_are_asked_for": implies(
            enable.level, asked.now <= Mux(wide_enough, narrowest + wider, pulse + 1)
        ),
        "dark_since_the_stop": implies(~enable.level, dark_for + narrowest + 2 >= asked.now),
        "light_timer": implies(~spent, (light >= lit_now) & (light <= scan.lit_cycles - 2)),
        "light_is_cut": implies(
            enable.level,
            lit_now <= scan.lit_cycles - 1 + Mux(wide_enough, narrowest - 1 + wider, pulse),
        ),
        "a_change_is_real": implies(differs & has_filled, wanted != selected),
    }
    if scan.flexible:
        del proof.lemmas["light_timer"], proof.lemmas["light_is_cut"]
    if scan.direct:
        powered = selected[-1]
        decoded = Cat(powered & (selected[:-1] == row) for row in range(scan.rows))
        proof.lemmas["lines_follow"] = (rows.level == decoded) | (
            (rows.level == 0) & ~settled & (settling == 0)
        )
        proof.lemmas["no_row_no_light"] = implies(rows.level == 0, lit_now == 0)
        proof.lemmas["powered_when_ready"] = implies(powered | wanted[-1], guard.ready)

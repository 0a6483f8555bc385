"""The pins of a chain, as they leave the `Guard`."""

from amaranth import Cat, Mux, Signal, Value

from ledloom.pins.chain_timing import ChainPart
from ledloom_gateware.chain.guard import Guard
from ledloom_gateware.protocol import SLOWEST_HALF_PERIOD, TIMER_BIAS

from .monitor import Pin, Since, implies, shortest
from .proof import Proof

# What each width, set-up and hold time has to spare, at any pace but the quickest.
MARGIN_NS = 10
_RECENT_CYCLES = 4


def chain_proof(guard: Guard, part: ChainPart, *, chain_bits: int) -> Proof:
    """`chain_bits` is the length of the longest lane that may be wired to the pins."""
    proof = Proof(guard)
    hurried = Since(proof.m, guard.pace < 0, most=_RECENT_CYCLES + 1)
    has_margins = hurried.now > _RECENT_CYCLES
    _shifting(proof, guard, part, has_margins)
    _enable_width(proof, guard, part, has_margins)
    _pace(proof, guard)
    _power_on(proof, guard, chain_bits)
    return proof


def _shifting(proof: Proof, guard: Guard, part: ChainPart, has_margins: Value) -> None:
    """These span so few cycles that induction needs no lemma."""
    most = shortest(max(1e9 / part.clock_hz, part.latch_width_ns) + MARGIN_NS) + 1
    pins = guard.pins
    clk, latch, sin = (Pin(proof.m, level, most=most) for level in (pins.clk, pins.latch, pins.sin))
    rise = Since(proof.m, clk.rose, most=most)

    # At each event, the cycles since an earlier one, and the least time that the datasheet allows.
    distances = {
        "clock_period": (clk.rose, rise.previous, 1e9 / part.clock_hz),
        "clock_high": (clk.fell, clk.width, part.clock_width_ns),
        "clock_low": (clk.rose, clk.width, part.clock_width_ns),
        "data_setup": (clk.rose, sin.age, part.setup_ns),
        "data_hold": (sin.changed, rise.now, part.hold_ns),
        "latch_setup": (latch.rose, clk.age, part.latch_setup_ns),
        "latch_high": (latch.fell, latch.width, part.latch_width_ns),
        "latch_hold": (clk.rose, latch.age, part.latch_setup_ns),
    }
    if "hold" in guard.signature.members:
        # LATCH may be high across CLOCK's edges, and is then timed as data is.
        distances["latch_setup"] = (latch.changed, rise.now, part.latch_setup_ns)
    else:
        proof.rules["clock_rests_while_transparent"] = implies(latch.level, ~clk.level)
    for name, (event, cycles, limit_ns) in distances.items():
        _at_least(proof, name, event, cycles, limit_ns, has_margins)


def _at_least(
    proof: Proof, name: str, event: Value, cycles: Value, limit_ns: float, has_margins: Value
) -> None:
    proof.rules[name] = implies(event, cycles >= shortest(limit_ns))
    proof.rules[f"{name}_margin"] = implies(
        event & has_margins, cycles >= shortest(limit_ns + MARGIN_NS)
    )
    proof.covers[f"{name}_at_limit"] = event & (cycles == shortest(limit_ns))


def _pace(proof: Proof, guard: Guard) -> None:
    """After an edge of CLOCK or LATCH, both rest for the quickest pace that was asked for since."""
    m, pins, registers = proof.m, guard.pins, proof.registers
    has_commands = "hold" in guard.signature.members
    pulsed, held = (
        (registers["pulse"][0], registers["held"][0]) if has_commands else (pins.latch, 0)
    )
    most = SLOWEST_HALF_PERIOD + 3
    either, pulse = Pin(m, Cat(pins.clk, pulsed, held), most=most), Pin(m, pulsed, most=1)
    asked, owed_before, after_pulse = Signal(range(most)), Signal(range(most)), Signal()
    owed = Mux(either.changed | (asked < owed_before), asked, owed_before)
    pace = Mux(guard.pace < 0, 1, guard.pace + TIMER_BIAS)
    m.d.sync += [asked.eq(Mux(guard.ready, pace, SLOWEST_HALF_PERIOD)), owed_before.eq(owed)]
    with m.If(either.changed):
        m.d.sync += after_pulse.eq(pulse.changed)
    # A held LATCH is timed as CLOCK is.
    longer = pulse.changed | (0 if has_commands else after_pulse)
    proof.rules["edges_keep_the_pace"] = implies(
        either.changed, either.width >= owed_before + longer
    )

    rest, rested, rested_longer, latch_was = (
        registers[name][0] for name in ("rest", "rested", "rested_longer", "latch_was")
    )
    proof.lemmas |= {
        "pace_in_range": (asked < most - 1) & (owed < most - 1),
        "rest_timer": Mux(rested, either.age + 1 >= owed, either.age >= rest),
        "longer_rest": implies(rested_longer, rested & (either.age >= owed)),
    }
    if has_commands:
        proof.lemmas["latch_follows"] = (pins.latch == pulsed | held) & implies(held, guard.ready)
    else:
        follows_pulse = Mux(either.changed, pulse.changed, after_pulse)
        proof.lemmas["rest_after_a_pulse"] = implies(
            follows_pulse, ~pins.clk & (pulsed | latch_was | (either.age >= owed))
        )


def _enable_width(proof: Proof, guard: Guard, part: ChainPart, has_margins: Value) -> None:
    fewest = shortest(part.enable_width_ns)
    enable = Pin(proof.m, guard.pins.enable, most=fewest + 2)
    _at_least(proof, "enable_width", enable.fell, enable.width, part.enable_width_ns, has_margins)

    count, wide_enough = proof.registers["count"][0], proof.registers["passed"][1]
    proof.lemmas["enable_timer"] = implies(
        enable.level, (enable.age >= fewest - 1) | ~wide_enough & (enable.age >= count)
    )


def _power_on(proof: Proof, guard: Guard, chain_bits: int) -> None:
    m, pins = proof.m, guard.pins
    clk, latch = Pin(m, pins.clk, most=1), Pin(m, pins.latch, most=1)
    zeros = Signal(range(chain_bits + 1))  # clocked in a row, on every lane
    cleared = Signal()  # the chips have latched a plane of them
    filled = zeros == chain_bits
    with m.If(clk.rose):
        m.d.sync += zeros.eq(Mux(pins.sin.any(), 0, zeros + ~filled))
    with m.If(latch.fell & filled):
        m.d.sync += cleared.eq(1)
    proof.rules["no_garbage_latched"] = implies(pins.latch, cleared | filled)
    proof.rules["dark_until_cleared"] = implies(pins.enable, cleared)
    proof.covers["ones_latched_and_lit"] = pins.enable & latch.fell & (zeros == 0)

    # Until it is ready, all that the guard does follows from the cycles since power-on.
    count, flushed = proof.registers["count"][0], proof.registers["passed"][0]
    (flush_latched,) = proof.registers["flush_latched"]
    period = 2 * SLOWEST_HALF_PERIOD

    def reached(cycles_after_last_clock: int) -> Value:
        return count >= chain_bits * period + cycles_after_last_clock

    # The flush has an edge every half period, and waits a cycle more on each side of LATCH's.
    rest, rested, rested_longer, latch_was = (
        proof.registers[name][0] for name in ("rest", "rested", "rested_longer", "latch_was")
    )
    rises, falls, ends = (1 + n * (SLOWEST_HALF_PERIOD + 1) for n in (1, 2, 3))
    end = chain_bits * period
    last_edge = Mux(reached(falls), end + falls, Mux(reached(rises), end + rises, end + 1))
    age = Mux(reached(1), count - last_edge, (count - 1) % SLOWEST_HALF_PERIOD)
    at_start = count <= SLOWEST_HALF_PERIOD
    flushing = {
        "flush_ends": ~reached(ends),
        "flush_flags": (flushed == reached(7)) & (flush_latched == reached(rises + 1)),
        "flush_data": ~pins.sin.any() & ~pins.enable,
        "flush_clock": pins.clk
        == ((count != 0) & ((count - 1) & SLOWEST_HALF_PERIOD).any() & ~reached(1)),
        "flush_count": zeros
        == Mux(reached(0), chain_bits, (count + SLOWEST_HALF_PERIOD - 2) // period),
        "flush_latch": (pins.latch == (reached(rises) & ~reached(falls)))
        & (cleared == reached(falls + 1))
        & (latch_was == (reached(rises + 1) & ~reached(ends - 1))),
        "flush_rests": Mux(
            at_start,
            rested,
            (rested == (age >= SLOWEST_HALF_PERIOD - 1))
            & (rested_longer == (age >= SLOWEST_HALF_PERIOD))
            & (rested | (rest == age)),
        ),
    }
    proof.lemmas |= {name: implies(~guard.ready, lemma) for name, lemma in flushing.items()}
    proof.lemmas["ready_means_cleared"] = implies(guard.ready, cleared)

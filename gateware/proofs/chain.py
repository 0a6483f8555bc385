"""The pins of a chain, as they leave the `Guard`."""

from amaranth import Mux, Signal, Value

from ledloom.models.chain_timing import ChainPart
from ledloom_gateware.chain.guard import Guard
from ledloom_gateware.protocol import SLOWEST_HALF_PERIOD

from .monitor import Pin, Since, implies, shortest
from .proof import Proof


def chain_proof(guard: Guard, part: ChainPart, *, chain_bits: int) -> Proof:
    """`chain_bits` is the length of the longest lane that may be wired to the pins."""
    proof = Proof(guard)
    _shifting(proof, guard, part)
    _enable_width(proof, guard, part)
    _power_on(proof, guard, chain_bits)
    return proof


def _shifting(proof: Proof, guard: Guard, part: ChainPart) -> None:
    """These span so few cycles that induction needs no lemma."""
    period, width = shortest(1e9 / part.clock_hz), shortest(part.clock_width_ns)
    setup, hold = shortest(part.setup_ns), shortest(part.hold_ns)
    latch_width, latch_setup = shortest(part.latch_width_ns), shortest(part.latch_setup_ns)
    most = max(period, width, setup, hold, latch_width, latch_setup) + 1
    pins = guard.pins
    clk, latch, sin = (Pin(proof.m, level, most=most) for level in (pins.clk, pins.latch, pins.sin))
    rise = Since(proof.m, clk.rose, most=most)

    # At each event, the cycles since an earlier one, and the fewest that the datasheet allows.
    distances = {
        "clock_period": (clk.rose, rise.previous, period),
        "clock_high": (clk.fell, clk.width, width),
        "clock_low": (clk.rose, clk.width, width),
        "data_setup": (clk.rose, sin.age, setup),
        "data_hold": (sin.changed, rise.now, hold),
        "latch_setup": (latch.rose, clk.age, latch_setup),
        "latch_high": (latch.fell, latch.width, latch_width),
        "latch_hold": (clk.rose, latch.age, latch_setup),
    }
    if "hold" in guard.signature.members:
        # LATCH may be high across CLOCK's edges, and is then timed as data is.
        distances["latch_setup"] = (latch.changed, rise.now, latch_setup)
    else:
        proof.rules["clock_rests_while_transparent"] = implies(latch.level, ~clk.level)
    for name, (event, cycles, fewest) in distances.items():
        proof.rules[name] = implies(event, cycles >= fewest)
        proof.covers[f"{name}_at_limit"] = event & (cycles == fewest)


def _enable_width(proof: Proof, guard: Guard, part: ChainPart) -> None:
    fewest = shortest(part.enable_width_ns)
    enable = Pin(proof.m, guard.pins.enable, most=fewest + 1)
    proof.rules["enable_width"] = implies(enable.fell, enable.width >= fewest)
    proof.covers["enable_width_at_limit"] = enable.fell & (enable.width == fewest)

    count, wide_enough = proof.registers["count"][1], proof.registers["passed"][1]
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

    flushing = {
        "flush_ends": ~reached(17),
        "flush_flags": (flushed == reached(7)) & (flush_latched == reached(8)),
        "flush_data": ~pins.sin.any() & ~pins.enable,
        "flush_clock": pins.clk == ((count != 0) & ((count - 1) & SLOWEST_HALF_PERIOD).any()),
        "flush_count": zeros == (count + SLOWEST_HALF_PERIOD - 2) >> (period.bit_length() - 1),
        "flush_latch": (pins.latch == (reached(8) & ~reached(10))) & (cleared == reached(11)),
    }
    proof.lemmas |= {name: implies(~guard.ready, lemma) for name, lemma in flushing.items()}
    proof.lemmas["ready_means_cleared"] = implies(guard.ready, cleared)

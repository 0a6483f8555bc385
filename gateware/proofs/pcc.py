"""The EN/SET pin of an IS31BL3212, as it leaves the `PccEngine`."""

from amaranth import Mux, Signal, Value

from ledloom.pins.pcc import PccPart
from ledloom_gateware import pcc

from .monitor import Pin, implies, longest, shortest
from .proof import Proof


def pcc_proof(engine: pcc.PccEngine, part: PccPart) -> Proof:
    proof = Proof(engine)
    chip = _Chip(proof, engine, part)
    _add_lemmas(proof, chip, *engine.widths[:2])
    return proof


class _Chip:
    """What the chip makes of its pin, and the rules that it has for it."""

    def __init__(self, proof: Proof, engine: pcc.PccEngine, part: PccPart) -> None:
        m = proof.m
        off, latch = shortest(part.off_ns), shortest(part.latch_ns)
        self.time_out = max(off, latch)
        self.pin = pin = Pin(m, engine.en_set, most=self.time_out)
        self.most_edges = most = len(part.currents_ma)

        # Both include the present cycle's edge.
        earlier_edges, rose_earlier = Signal(range(most + 2)), Signal()
        self.edges = edges = earlier_edges + pin.rose  # of the burst that is not latched yet
        self.has_risen = rose_earlier | pin.rose
        latches = pin.level & (pin.age >= latch) & (edges != 0)
        m.d.sync += [earlier_edges.eq(Mux(latches, 0, edges)), rose_earlier.eq(self.has_risen)]

        self._asked = Signal(most + 1, init=1)  # a bit for each count that was ever written
        with m.If(engine.write):
            m.d.sync += self._asked.bit_select(Mux(engine.edges > most, most, engine.edges), 1).eq(
                1
            )

        def in_burst(range_ns: tuple[float, float]) -> Value:
            return (pin.width >= shortest(range_ns[0])) & (pin.width <= longest(range_ns[1]))

        proof.rules |= {
            "starts_shut_down": implies(pin.rose & ~rose_earlier, pin.width >= off),
            "low_width": implies(pin.rose, in_burst(part.low_ns) | (pin.width >= off)),
            "high_width": implies(pin.fell, in_burst(part.high_ns) | (pin.width >= latch)),
            "burst_goes_on": implies(~pin.level & (edges != 0), pin.age < longest(part.low_ns[1])),
            "burst_is_whole": implies(latches, self.was_asked(edges)),
            "most_edges": edges <= most,
        }
        proof.covers |= {
            "one_edge": latches & (edges == 1),
            "all_edges": latches & (edges == most),
            "burst_while_lit": pin.rose & rose_earlier & (edges == 1) & in_burst(part.low_ns),
            "burst_after_shutdown": pin.rose & rose_earlier & (pin.width >= off),
            "disturbed_burst": pin.fell & (edges != 0) & engine.write & engine.blank,
        }

    def was_asked(self, edges: Value) -> Value:
        return (edges <= self.most_edges) & self._asked.bit_select(edges, 1)


def _add_lemmas(proof: Proof, chip: _Chip, low_cycles: int, high_cycles: int) -> None:
    registers, pin, edges = proof.registers, chip.pin, chip.edges
    (state,), (count,) = registers["fsm_state"], registers["count"]
    (wanted,), (left,) = registers["wanted"], registers["left"]
    low_is_over, high_is_over, timed_out = registers["passed"]
    holding, starting, low, high = (state == number for number in range(4))
    at_rest = (pin.age >= chip.time_out) & (edges == 0)

    def times(is_over: Value, cycles: int) -> Value:
        return (count < cycles) & (is_over == (count == cycles - 1))

    proof.lemmas |= {
        "timer": (pin.age >= chip.time_out) | ~timed_out & (pin.age >= count),
        "wanted": chip.was_asked(wanted) & chip.was_asked(edges + Mux(holding, 0, left)),
        "shutdown_needs_no_asking": chip.was_asked(Value.cast(0)),
        "first_edge": implies(pin.level | (edges != 0), chip.has_risen),
        "holding": implies(holding & ~pin.level, edges == 0),
        "starting": implies(starting, at_rest),
        "low": implies(low, ~pin.level & (left != 0) & times(low_is_over, low_cycles)),
        "low_age": implies(low, at_rest | chip.has_risen & (pin.age == count)),
        "high": implies(high, pin.level & (pin.age == count) & times(high_is_over, high_cycles)),
    }

"""For chips that count the CLOCK edges in a LATCH pulse: the pulses' timing, and the set-up.

A shift always takes the same time, so it is started just so long before LATCH is to rise.
"""

import itertools
from collections.abc import Iterator

from ledloom_gateware.protocol import TIMER_BIAS, Source

from .slots import Slot, Span
from .table import step
from .timing import Timing


def with_commands(visits: list[list[Slot]], timing: Timing) -> list[list[Slot]]:
    if timing.setup_clocks and timing.rows == 1:
        # The set-up comes before the table's first shift, so that has to begin in the dark.
        ((*slots, last),) = visits
        spans = (*last.spans, Span(timing.shift_cycles, False))
        visits = [[*slots, last._replace(spans=spans, shift_span=len(last.spans))]]
    if not timing.data_clocks:
        return visits
    return [[_ending_in_a_held_latch(slot, timing) for slot in slots] for slots in visits]


def _ending_in_a_held_latch(slot: Slot, timing: Timing) -> Slot:
    spans = list(slot.spans)
    while True:
        starts = list(itertools.accumulate((span.cycles for span in spans), initial=0))
        shift_start = starts[-1] - timing.shift_cycles
        index = max(i for i, start in enumerate(starts) if start <= shift_start)
        parts = [shift_start - starts[index], starts[index + 1] - shift_start]
        if not any(0 < cycles < TIMER_BIAS for cycles in parts):
            break
        # No step is that short. The last span is dark, so it can grow.
        spans[-1] = Span(spans[-1].cycles + 1, False)
    spans[index : index + 1] = [spans[index]._replace(cycles=cycles) for cycles in parts if cycles]
    held = Span(timing.held_cycles(timing.data_clocks), False, held=True)
    return slot._replace(spans=(*spans, held), shift_span=index + bool(parts[0]))


def setup_cycles(timing: Timing) -> int:
    return sum(cycles for cycles, _ in _setup(timing, 0))


def setup_steps(visits: list[list[Slot]], timing: Timing) -> list[int]:
    """The first steps of the table, which are played once in each refresh cycle.

    They take over the light with which each visit's steps begin, for the visit before. They end by
    latching zeros, so that this light is not given twice, and no word ever lights the LEDs.
    """
    last = visits[-1][-1]
    lit = sum(span.cycles for span in last.spans[last.shift_span :] if span.enabled)
    return [step(cycles, **fields) for cycles, fields in _setup(timing, lit)]


def _setup(timing: Timing, lit: int) -> Iterator[tuple[int, dict[str, int]]]:
    if not timing.setup_clocks:
        return
    if lit:
        yield lit, {"enable": 1}
    yield timing.shift_cycles + TIMER_BIAS - lit, {}
    words = [*enumerate(timing.setup_clocks, start=1), (0, timing.data_clocks)]
    for index, (word, clocks) in enumerate(words):
        shift = {"source": Source.ZEROS, "word": word, "latch": index > 0}
        yield timing.cycles_to_latch(clocks), shift
        if clocks:
            yield timing.held_cycles(clocks), {"hold": 1}
    yield timing.row_lead_cycles, {"latch": 1, "marked": timing.rows > 1, "once": 1}

"""From pieces of light to slots, and from slots to the sequencer's table of steps.

Planes count from the most significant, as they lie in the frame store.

A shift always takes the same time, so it is started just so long before LATCH is to rise.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ledloom_gateware.protocol import COMMAND_FIELDS, STEP_FIELDS, TIMER_BIAS, Source, pack

from .timing import Timing

ZEROS = -1
DITHER = -2
# Every level above 1/8 has one of these planes, so they decide the longest dark gap.
BRIGHT_PLANES = 3

_FIELDS = STEP_FIELDS | COMMAND_FIELDS
_LONGEST_STEP_CYCLES = 1 << STEP_FIELDS["wait"]
_SOURCES = {ZEROS: Source.ZEROS, DITHER: Source.DITHER}


class Piece(NamedTuple):
    """Some of a plane's light."""

    plane: int
    light_ns: float
    staggered: bool = False  # other channels show other planes meanwhile
    apart: bool = False  # it must not merge with the piece before


class Span(NamedTuple):
    cycles: int
    enabled: bool
    held: bool = False  # LATCH is high


class Slot(NamedTuple):
    """From one LATCH to the next. The next plane's shift starts with the span `shift_span`."""

    plane: int
    spans: tuple[Span, ...]
    staggered: bool = False
    shift_span: int = 0

    @property
    def cycles(self) -> int:
        return sum(span.cycles for span in self.spans)


def exact_unit_ns(timing: Timing, least_ns: float) -> float:
    """The least light from `least_ns` up that a flash, or a pulse, gives in whole cycles."""
    delays, pulses = timing.delays, timing.pulses_only
    loss_ns = delays.enable_on_ns - (delays.enable_off_ns if pulses else delays.latch_off_ns)
    fewest = timing.enable_cycles if pulses else TIMER_BIAS
    cycles = max(math.ceil((least_ns + loss_ns) / timing.cycle_ns), fewest)
    return cycles * timing.cycle_ns - loss_ns


def fills_a_shift(timing: Timing, light_ns: float) -> bool:
    loss_ns = timing.delays.latch_on_ns - timing.delays.latch_off_ns
    return (light_ns + loss_ns) / timing.cycle_ns >= timing.shift_cycles + 1


def slots_for(visits: Sequence[Sequence[Piece]], timing: Timing) -> list[list[Slot]]:
    """On a scanned chain the row changes before each visit. Any other chain has just one."""
    # What rounding has taken from a plane so far, which its next piece makes up.
    owed_ns: dict[int, float] = defaultdict(float)
    return [_slots_of(pieces, timing, owed_ns) for pieces in visits]


def _slots_of(pieces: Sequence[Piece], timing: Timing, owed_ns: dict[int, float]) -> list[Slot]:
    """Time each piece, and put darkness before those that must start on ENABLE."""
    delays, shift, enable_off = timing.delays, timing.shift_cycles, timing.enable_off_cycles
    latch_off = timing.settling_cycles(3 * delays.latch_off_ns)
    gated = [
        timing.pulses_only or piece.apart or not fills_a_shift(timing, piece.light_ns)
        for piece in pieces
    ]
    leads = [timing.latch_lead_cycles] * len(pieces)
    if timing.rows > 1:
        gated[0], leads[0] = True, timing.row_lead_cycles

    slots: list[Slot] = []
    cycle_ns = timing.cycle_ns
    # Counted from the first piece, since the very first refresh cycle has nothing before it.
    enabled_for = 0
    for index, (plane, light_ns, staggered, _) in enumerate(pieces):
        goes_dark = gated[(index + 1) % len(pieces)]
        if gated[index]:
            enabled_for = 0
        on_ns = delays.enable_on_ns if gated[index] else delays.latch_on_ns
        light_ns += 0 if staggered else owed_ns[plane]
        trusted = timing.enable_ends_light or (timing.style == "fast" and plane == 0)
        ends_on_enable = timing.pulses_only or (
            goes_dark
            and trusted
            and (light_ns + on_ns - delays.enable_off_ns) / cycle_ns
            >= max(timing.enable_cycles - enabled_for, TIMER_BIAS)
        )
        loss_ns = on_ns - (delays.enable_off_ns if ends_on_enable else delays.latch_off_ns)
        fewest = math.ceil((timing.shortest_flash_ns + loss_ns) / cycle_ns)
        lit = max(round((light_ns + loss_ns) / cycle_ns), fewest, TIMER_BIAS)
        owed_ns[plane] = light_ns + loss_ns - lit * cycle_ns
        enabled_for += lit

        spans = [Span(lit, True)] + [Span(enable_off, False)] * ends_on_enable
        if gated[index]:
            spare = shift - sum(span.cycles for span in spans)
            spans.insert(0, Span(max(spare, leads[index]), False))
        slots.append(Slot(plane, tuple(spans), staggered))
        if goes_dark and not ends_on_enable:
            rise = max(latch_off, timing.enable_cycles - enabled_for)
            dark = max(shift - rise, enable_off)
            slots.append(Slot(ZEROS, (Span(rise, True), Span(dark, False))))
    return slots


def _step(cycles: int, **fields: int) -> int:
    """A step of the table, with its command above it."""
    return pack(_FIELDS, wait=cycles - TIMER_BIAS, **fields)


def steps_for(visits: Sequence[Sequence[Slot]], *, scanned: bool) -> list[int]:
    steps: list[int] = []
    for slots in visits:
        steps += _steps_of(slots)
        steps[-1] |= pack(STEP_FIELDS, marked=scanned)
    steps[-1] |= pack(STEP_FIELDS, last=1)
    return steps


def _steps_of(slots: Sequence[Slot]) -> list[int]:
    """The steps start with the end of the last slot, during which the first is shifted."""
    steps: list[int] = []
    for slot, following in zip(slots, [*slots[1:], slots[0]], strict=True):
        for index, (cycles, enabled, held) in enumerate(slot.spans):
            events = {"latch": int(index == 0)}
            if index == slot.shift_span:
                last_shift = len(steps)
                events["source"] = _SOURCES.get(following.plane, Source.PLANE)
                events |= {"plane": max(following.plane, 0), "marked": following.staggered}
            parts = math.ceil(cycles / _LONGEST_STEP_CYCLES)
            for part in range(parts):
                steps.append(_step((cycles + part) // parts, enable=enabled, hold=held, **events))
                events = {}
    return steps[last_shift:] + steps[:last_shift]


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
    return [_step(cycles, **fields) for cycles, fields in _setup(timing, lit)]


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

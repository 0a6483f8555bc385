"""The pattern of a scanned chain.

Each row is visited many times in a pattern. Every visit has a slice of each bright plane, and the
other planes take turns. So most of the light returns about a thousand times a second.
"""

import math

from ledloom_gateware.protocol import TIMER_BIAS

from .slots import (
    BRIGHT_PLANES,
    ZEROS,
    Piece,
    Slot,
    Span,
    between,
    exact_unit_ns,
    slots_for,
    whole_planes,
)
from .timing import Timing

_WANTED_GAP_NS = 1e6
_MOST_VISITS = 32


def shapes(timing: Timing, bits: int, unit_ns: float) -> range:
    """How many visits a row can get, from the best number down."""
    lit_ns = sum(plane.light_ns for plane in whole_planes(timing, bits, unit_ns))
    # A shorter visit would be mostly darkness, or its slices would be too short to make.
    overhead = timing.row_settle_cycles + timing.row_change_cycles + timing.enable_off_cycles
    shortest = max(7 * timing.shift_cycles, 4 * overhead, timing.enable_cycles)
    shortest_ns = max(
        shortest * timing.cycle_ns, 8 * exact_unit_ns(timing, timing.shortest_flash_ns)
    )
    wanted = math.ceil(lit_ns * timing.rows / _WANTED_GAP_NS)
    return range(max(1, min(wanted, int(lit_ns / shortest_ns), _MOST_VISITS)), 0, -1)


def arrange(timing: Timing, bits: int, unit_ns: float, count: int) -> list[list[Slot]]:
    planes = whole_planes(timing, bits, unit_ns)
    top, *bright = (p._replace(light_ns=p.light_ns / count) for p in planes[:BRIGHT_PLANES])
    dealt = _deal(timing, planes[BRIGHT_PLANES:], count)

    def with_top(shares_ns: list[float]) -> list[list[Slot]]:
        # Each visit starts with its dimmest piece, whose shift is dark anyway.
        visits = [
            between(
                [*bright[::-1], Piece(0, ns)], dim, [n % BRIGHT_PLANES for n in range(len(dim))]
            )
            for dim, ns in zip(dealt, shares_ns, strict=True)
        ]
        return _with_one_ending(slots_for(visits, timing), timing)

    # The top plane makes the visits equally long, if each can keep a good share of it.
    even_ns = top.light_ns
    pattern = with_top([even_ns] * count)
    lengths_ns = [sum(slot.cycles for slot in visit) * timing.cycle_ns for visit in pattern]
    shares_ns = [even_ns + sum(lengths_ns) / count - length_ns for length_ns in lengths_ns]
    return with_top(shares_ns) if min(shares_ns) >= even_ns / 3 else pattern


def as_one_row_sees_it(visits: list[list[Slot]], rows: int) -> list[Slot]:
    """The whole pattern, in which the other rows' visits are darkness."""
    slots = []
    for visit in visits:
        others = Span((rows - 1) * sum(slot.cycles for slot in visit), False)
        slots += [*visit, Slot(ZEROS, (others,))] if others.cycles else visit
    return slots


def _deal(timing: Timing, planes: list[Piece], count: int) -> list[list[Piece]]:
    """Share the dim planes among the visits. Each gets its own from the dimmest up."""
    shift_ns = timing.shift_cycles * timing.cycle_ns
    shortest_ns = max(shift_ns, exact_unit_ns(timing, timing.shortest_flash_ns))
    visits: list[list[Piece]] = [[] for _ in range(count)]
    loads_ns = [0.0] * count
    for rank, (plane, light_ns, *_) in enumerate(planes, start=1):
        # Dimmer planes get fewer slices: each costs an edge, whose delay is known only roughly.
        slices = max(1, min(count >> rank, int(light_ns / shortest_ns)))
        spaced = [index * count // slices for index in range(slices)]
        turns = ([(place + turn) % count for place in spaced] for turn in range(count))
        for place in min(turns, key=lambda places: sum(loads_ns[place] for place in places)):
            visits[place].insert(0, Piece(plane, light_ns / slices))
            loads_ns[place] += max(light_ns / slices, shift_ns)
    return visits


def _with_one_ending(visits: list[list[Slot]], timing: Timing) -> list[list[Slot]]:
    """Make every visit end alike, from the start of the next one's first shift on.

    The table holds that ending as a visit's first steps, where it serves the visit before too.
    """
    dark = max(visit[-1].spans[-1].cycles for visit in visits)
    lit = timing.shift_cycles - dark
    # After a set-up the ending is a pulse of its own, which the guard must not have to stretch.
    least = timing.enable_cycles if timing.setup_clocks else TIMER_BIAS
    if not least <= lit <= min(visit[-1].spans[-2].cycles for visit in visits) - TIMER_BIAS:
        dark, lit = max(dark, timing.shift_cycles), 0
    ending = [Span(lit, True)] * (lit > 0) + [Span(dark, False)]
    for visit in visits:
        *before, light, _ = visit[-1].spans
        spans = [*before, Span(light.cycles - lit, True)]
        visit[-1] = visit[-1]._replace(spans=(*spans, *ending), shift_span=len(spans))
    return visits

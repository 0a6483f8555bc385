"""A round as slots: what is latched, for how long, and what ENABLE does meanwhile.

Planes count from the most significant, as they lie in the frame store.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ledloom_gateware.clock import CYCLE_NS
from ledloom_gateware.protocol import STEP_FIELDS, TIMER_BIAS, Source, pack

from .timing import Timing

ZEROS = -1
DITHER = -2

_LONGEST_STEP_CYCLES = 1 << STEP_FIELDS["wait"]


class Piece(NamedTuple):
    """Some of a plane's light: a slice from LATCH to LATCH, or a flash from ENABLE to LATCH."""

    plane: int
    cycles: int
    flash: bool


class Span(NamedTuple):
    cycles: int
    enabled: bool


class Slot(NamedTuple):
    plane: int
    spans: tuple[Span, ...]

    @property
    def cycles(self) -> int:
        return sum(span.cycles for span in self.spans)


def settling_cycles(typical_ns: float, *, factor: float = 2) -> int:
    """Time to let an edge of the light finish, also in a chip much slower than typical."""
    return max(TIMER_BIAS, math.ceil(factor * typical_ns / CYCLE_NS))


def slots_for(pieces: Sequence[Piece], timing: Timing) -> list[Slot]:
    """Put the darkness around each flash that lets it start on ENABLE and end on LATCH."""
    shift = timing.shift_cycles
    enable_off = settling_cycles(timing.delays.enable_off_ns)
    latch_off = settling_cycles(timing.delays.latch_off_ns, factor=3)
    slots: list[Slot] = []
    # Counted from the round's start, since the very first round has nothing before it.
    enabled_for = 0
    for index, piece in enumerate(pieces):
        if not piece.flash:
            slots.append(Slot(piece.plane, (Span(piece.cycles, True),)))
            enabled_for += piece.cycles
            continue
        follows_slice = index > 0 and not pieces[index - 1].flash
        if (
            timing.enable_ends_light
            and follows_slice
            and min(enabled_for - timing.enable_cycles, slots[-1].cycles - TIMER_BIAS) >= enable_off
        ):
            lit = Span(slots[-1].cycles - enable_off, True)
            slots[-1] = Slot(slots[-1].plane, (lit, Span(enable_off, False)))
        else:
            rise = max(latch_off, timing.enable_cycles - enabled_for)
            slots.append(
                Slot(ZEROS, (Span(rise, True), Span(max(shift - rise, enable_off), False)))
            )
        dark = max(shift - piece.cycles, latch_off)
        slots.append(Slot(piece.plane, (Span(dark, False), Span(piece.cycles, True))))
        enabled_for = piece.cycles
    return slots


def plain_slot(plane: int, pulse_cycles: int, timing: Timing) -> Slot:
    """The textbook way: latch a plane in the dark, and light it with one ENABLE pulse."""
    before = settling_cycles(timing.delays.latch_on_ns)
    after = settling_cycles(timing.delays.enable_off_ns)
    after = max(after, timing.shift_cycles - before - pulse_cycles)
    return Slot(plane, (Span(before, False), Span(pulse_cycles, True), Span(after, False)))


def steps_for(slots: Sequence[Slot]) -> list[int]:
    """The sequencer's table. It starts with the last slot, during which the first is shifted."""
    steps = [
        step
        for index, slot in enumerate(slots)
        for step in _steps_of(slots[index - 1], next_plane=slot.plane)
    ]
    steps[-1] |= pack(STEP_FIELDS, last=1)
    return steps


def _steps_of(slot: Slot, *, next_plane: int) -> Iterator[int]:
    source = {ZEROS: Source.ZEROS, DITHER: Source.DITHER}.get(next_plane, Source.PLANE)
    opening = pack(STEP_FIELDS, latch=1, source=source, plane=max(next_plane, 0))
    for cycles, enabled in slot.spans:
        for part in share(cycles, math.ceil(cycles / _LONGEST_STEP_CYCLES)):
            yield opening | pack(STEP_FIELDS, wait=part - TIMER_BIAS, enable=enabled)
            opening = 0


def share(total: int, parts: int) -> list[int]:
    """`total` in `parts` whole numbers that are as equal as can be."""
    return [(total + index) // parts for index in range(parts)]

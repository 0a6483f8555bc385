"""From pieces of light to slots: what is latched, for how long, and what ENABLE does meanwhile.

Planes count from the most significant, as they lie in the frame store.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ledloom_gateware.protocol import TIMER_BIAS

from .timing import Timing

ZEROS = -1
DITHER = -2
# Every level above 1/8 has one of these planes, so they decide the longest dark gap.
BRIGHT_PLANES = 3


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
    return (
        max(math.ceil((least_ns + loss_ns) / timing.cycle_ns), fewest) * timing.cycle_ns - loss_ns
    )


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

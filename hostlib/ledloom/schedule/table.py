"""From slots to the sequencer's table of steps."""

import math
from collections.abc import Sequence

from ledloom_gateware.protocol import COMMAND_FIELDS, STEP_FIELDS, TIMER_BIAS, Source, pack

from .slots import DITHER, ZEROS, Slot

_FIELDS = STEP_FIELDS | COMMAND_FIELDS
_LONGEST_STEP_CYCLES = 1 << STEP_FIELDS["wait"]
_SOURCES = {ZEROS: Source.ZEROS, DITHER: Source.DITHER}


def step(cycles: int, **fields: int) -> int:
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
    """They start with the end of the last slot, during which the first is shifted."""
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
                steps.append(step((cycles + part) // parts, enable=enabled, hold=held, **events))
                events = {}
    return steps[last_shift:] + steps[:last_shift]

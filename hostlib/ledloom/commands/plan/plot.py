"""One refresh cycle of a chain, as when each plane is lit."""

from collections.abc import Iterator
from typing import NamedTuple

from ...schedule.judge import Schedule
from ...schedule.slots import DITHER

_COLUMNS = 80


class Stretch(NamedTuple):
    """Some light, from `start` to `end` as fractions of the refresh cycle."""

    start: float
    end: float
    staggered: bool


def planes(schedule: Schedule) -> Iterator[tuple[str, list[Stretch]]]:
    """Each plane's label and light, for the first channels that are shifted in row 0."""
    stretches: dict[int, list[Stretch]] = {}
    starts, ends = (times_ns / schedule.round_ns for times_ns in schedule.light.stretches())
    for slot, start, end in zip(schedule.slots, starts, ends.clip(max=1), strict=True):
        stretches.setdefault(slot.plane, []).append(Stretch(start, end, slot.staggered))
    for plane in range(schedule.whole):
        yield f"bit {schedule.bits - 1 - plane}", stretches[plane]
    if DITHER in stretches:
        yield "dither", stretches[DITHER]


def as_text(schedule: Schedule) -> str:
    lines = []
    for label, stretches in planes(schedule):
        cells = [" "] * _COLUMNS
        for start, end, _ in stretches:
            first, last = min(int(start * _COLUMNS), _COLUMNS - 1), round(end * _COLUMNS)
            if (end - start) * _COLUMNS < 0.5:
                cells[first] = "|"
            else:
                last = max(last, first + 1)
                cells[first:last] = "#" * (last - first)
        lines.append(f"{label:>8} {''.join(cells)}".rstrip())
    return "\n".join([*lines, f"{0:>10}{f'{schedule.round_ns / 1000:.0f} µs':>{_COLUMNS - 1}}"])

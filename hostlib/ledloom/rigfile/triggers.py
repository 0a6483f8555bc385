"""An LED's `trigger`, and the keys that stand for that trigger's files."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ..parsing.table import Table, Value
from ..parsing.units import MICROSECOND

# Each file's name and text, in the order in which they are written.
TriggerFiles = tuple[tuple[str, str], ...]

# The kernel takes one page in a write.
PAGE_BYTES = 4096
# The files that name something else, with the most bytes that the kernel takes.
LONGEST_NAMES = {"device_name": 15, "ttyname": 63}
USUAL_DELAY_MS = 500  # of a timer
_BEAT_MS = 70
_RAMP_STEP_MS = 50
_LONGEST_MS = 86_400_000
_MILLISECOND = replace(MICROSECOND, name="ms", example='"250 ms"', scale=1e-3)
_FILES = {
    "timer": ("delay_on", "delay_off"),
    "heartbeat": ("invert",),
    "oneshot": ("delay_on", "delay_off", "invert"),
    "pattern": ("repeat", "pattern"),
    "netdev": ("device_name", "link", "rx", "tx", "interval"),
    "tty": ("ttyname",),
}


def read_trigger(table: Table, max_brightness: int) -> tuple[str | None, TriggerFiles]:
    trigger = _read_name(key) if (key := table.get("trigger")) else None
    readers: dict[str, Callable[[Value], object]] = {
        "delay_on": read_ms,
        "delay_off": read_ms,
        "repeat": _read_repeat,
        "pattern": lambda value: _read_pattern(value, max_brightness),
        **dict.fromkeys(LONGEST_NAMES, _read_word),
        "interval": lambda value: read_ms(value, 5, 10_000),
        **dict.fromkeys(("invert", "link", "rx", "tx"), lambda value: int(value.boolean())),
    }
    settings = []
    for name, read in readers.items():
        if value := table.get(name):
            if name not in _FILES.get(trigger or "", ()):
                owners = (f'"{owner}"' for owner, files in _FILES.items() if name in files)
                value.fail(f"needs trigger = {' or '.join(owners)}")
            settings.append((name, str(read(value))))
    return trigger, tuple(settings)


def heartbeat(load: float = 0) -> Iterator[tuple[bool, int]]:
    """One period, as whether the LED is lit and for how many ms."""
    # 1260 ms on an idle machine, and towards 300 ms as its load grows.
    period_ms = 300 + int(6720 / (5 * load + 7))
    for part_ms in (period_ms // 4, period_ms - period_ms // 4):
        yield from ((True, _BEAT_MS), (False, part_ms - _BEAT_MS))


def pattern_steps(points: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int, int]]:
    """For ever, as the kernel plays them: the round, a brightness, and its time in ms."""
    skip = False
    for index in itertools.count():
        round_, place = divmod(index, len(points))
        (start, time_ms), (end, next_ms) = points[place], points[(place + 1) % len(points)]
        if skip:
            skip = False
        elif start == end:
            yield round_, start, time_ms
            # A point with no time only marks the end of a level stretch.
            skip = not next_ms
        else:
            for elapsed_ms in range(0, time_ms + 1, _RAMP_STEP_MS):
                change = elapsed_ms and elapsed_ms * abs(end - start) // time_ms
                yield round_, start + change if end > start else start - change, _RAMP_STEP_MS


def read_ms(value: Value, least: int = 0, most: int = _LONGEST_MS) -> int:
    """A bare number is in milliseconds, as in the kernel's files."""
    time_ms = value.quantity(_MILLISECOND, least, most)
    if abs(time_ms - round(time_ms)) > 1e-6:
        value.fail(f'must be whole milliseconds, as in 500 or "0.5 s", not {time_ms:g} ms')
    return round(time_ms)


def _read_name(value: Value) -> str | None:
    trigger = value.text()
    if not re.fullmatch(r"\S{1,100}", trigger):
        value.fail(f'must name one kernel trigger, such as "heartbeat", not {trigger[:60]!r}')
    return None if trigger.lower() == "none" else trigger


def _read_word(value: Value) -> str:
    if not re.fullmatch(r"\S{1,256}", word := value.text()):
        value.fail("must be one name")
    return word


def _read_repeat(value: Value) -> int:
    if not (count := value.integer(-1, 2**31 - 1)):
        value.fail("must be 1 or more, or -1 to repeat for ever")
    return count


def _read_pattern(value: Value, max_brightness: int) -> str:
    if isinstance(value.raw, str):
        items = [replace(value, raw=word) for word in value.raw.split()]
    else:
        items = [item for pair in value.items() for item in pair.items()]
    if len(items) < 4 or len(items) % 2:
        value.fail('must be two or more pairs of a brightness and a time in ms: "0 500 9 500"')
    text = " ".join(
        f"{brightness.integer(0, max_brightness)} {read_ms(time)}"
        for brightness, time in zip(items[::2], items[1::2], strict=True)
    )
    if len(text) >= PAGE_BYTES:
        value.fail(f"has {len(text)} characters, and the kernel takes {PAGE_BYTES - 1} at most")
    return text

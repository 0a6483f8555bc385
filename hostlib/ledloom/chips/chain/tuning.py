"""A pattern with which the eye can find a chip's `enable_off`.

Plane 1 is a flash that ends on LATCH, and plane 0 one that ends on ENABLE. They give the same
light if `enable_off` is what the trial takes it to be. Both are short, so an error is a large part.
"""

from ...schedule.slots import ZEROS, Slot, Span
from ...schedule.timing import Timing

TRIALS_NS = range(250, 4001, 250)
_ENABLED_CYCLES = 40


def trial_light_ns(timing: Timing, enable_off_ns: float) -> float:
    return _ENABLED_CYCLES * timing.cycle_ns + enable_off_ns - timing.delays.latch_on_ns


def trial_slots(timing: Timing, enable_off_ns: float) -> list[Slot]:
    loss_ns = timing.delays.enable_on_ns - timing.delays.latch_off_ns
    flash = round((trial_light_ns(timing, enable_off_ns) + loss_ns) / timing.cycle_ns)
    dark = max(
        timing.shift_cycles,
        timing.enable_off_cycles,
        timing.row_lead_cycles,
        timing.settling_cycles(2 * TRIALS_NS[-1]),
    )
    return [
        Slot(1, (Span(dark, False), Span(flash, True))),
        Slot(ZEROS, (Span(max(timing.shift_cycles, timing.enable_cycles), True),)),
        Slot(0, (Span(_ENABLED_CYCLES, True), Span(dark, False))),
    ]

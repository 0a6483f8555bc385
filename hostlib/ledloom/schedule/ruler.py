"""The refresh cycle of a chain that is not scanned.

The longest planes are cut into equal slices, in the order of the marks on a ruler: slice n shows
the plane that the trailing zeros of n count. Each group of channels may start at its own n.
"""

import numpy as np

from ledloom_gateware.protocol import MOST_RULED_PLANES

from .slots import Piece, Slot, between, fills_a_shift, slots_for, whole_planes
from .timing import Timing


def shapes(timing: Timing, bits: int, unit_ns: float) -> range:
    """How many planes can be cut up, from the most down."""
    if timing.style == "plain":
        return range(1, 2)
    planes = whole_planes(timing, bits, unit_ns)[: min(bits, MOST_RULED_PLANES)]
    return range(max(1, sum(fills_a_shift(timing, plane.light_ns) for plane in planes)), 0, -1)


def arrange(timing: Timing, bits: int, unit_ns: float, ruled: int) -> list[list[Slot]]:
    planes = whole_planes(timing, bits, unit_ns)
    # `fast` ends the light before a flash on ENABLE. Only the top plane can bear the doubt in that,
    # so all channels show it at once, and the flashes come after its slices.
    stride = 2 if timing.style == "fast" and not timing.enable_ends_light else 1
    slices = [
        Piece(
            plane=(place & -place).bit_length() - 1,
            light_ns=planes[ruled - 1].light_ns,
            staggered=timing.stagger and ruled > stride and place % stride == 0,
        )
        for place in range(1, 1 << ruled)
    ]
    # Each other plane leaves a gap in the supply current, which half of the greys shorten by its
    # light. They are spread out so that the slices between make up for each gap.
    dim = planes[ruled:]
    shift_ns = timing.shift_cycles * timing.cycle_ns
    gaps_ns = np.array([max(2 * shift_ns - piece.light_ns / 2, shift_ns) for piece in dim])
    after = range(stride - 1, len(slices), stride) or range(1)
    middles = (gaps_ns.cumsum() - gaps_ns / 2) / max(gaps_ns.sum(), 1)
    places = [after[int(middle * len(after))] for middle in middles]
    return slots_for([between(slices, dim, places)], timing)

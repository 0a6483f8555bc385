"""Where in a refresh cycle each plane's light goes.

The cycle is cut into equal visits. Every visit has a share of the brightest planes, and the others
take turns. On a scanned chain, all the rows play a visit before the next one begins.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ledloom_gateware.protocol import TIMER_BIAS

from .slots import DITHER, Piece, Slot, Span, exact_unit_ns, slots_for, with_commands
from .timing import Timing

Visits = list[list[Slot]]
_GOLDEN_TURN = 0.382


class Cut(NamedTuple):
    """How the planes are cut up."""

    whole: int  # planes that every refresh cycle shows
    dithered: int  # and those below them, which share one flash
    visits: int = 1
    shared: int = 1  # planes that every visit shows
    ruled: int = 1  # those of them that a visit cuts into equal slices
    finest: float = 1  # the shortest piece of the other planes, in shifts

    def lit_ns(self, unit_ns: float) -> float:
        return unit_ns * ((1 << self.whole) - 1)

    def planes(self, timing: Timing, unit_ns: float) -> list[Piece]:
        """Each plane's light in a refresh cycle. The lowest, and the dither, get a unit."""
        planes = [Piece(n, unit_ns * 2 ** (self.whole - 1 - n)) for n in range(self.whole)]
        return planes + [Piece(DITHER, unit_ns, timing.stagger)] * bool(self.dithered)


def place(timing: Timing, cut: Cut, unit_ns: float, *, evenly: bool = True) -> Visits:
    """The slots of each visit. Only rows need them apart, so any other chain gets just one list."""
    planes = cut.planes(timing, unit_ns)
    shared = [
        plane._replace(light_ns=plane.light_ns / cut.visits) for plane in planes[: cut.shared]
    ]
    slice_ns, dealt = shared[cut.ruled - 1].light_ns, _deal(timing, cut, planes[cut.shared :])
    orders = (_row_orders if timing.rows > 1 else _still_orders)(timing, cut, shared, dealt)

    def timed(slices_ns: list[float]) -> Visits:
        visits = [
            [Piece(p.plane, ns, p.staggered) if 0 <= p.plane < cut.ruled else p for p in pieces]
            for pieces, ns in zip(orders, slices_ns, strict=True)
        ]
        if timing.rows > 1:
            return _with_one_ending(slots_for(visits, timing), timing)
        return slots_for([[*itertools.chain(*visits)]], timing)

    visits = timed([slice_ns] * cut.visits)
    # The slices make the visits equally long, as far as each can spare the light.
    spare = min(slice_ns * 2 / 3, slice_ns - timing.cycle_ns * (timing.shift_cycles + 2))
    if evenly and cut.visits > 1 and spare > 0:
        slots = [*itertools.chain(*visits)]
        begins = [0, *itertools.accumulate(slot.cycles for slot in slots)]
        tops = [begin for begin, slot in zip(begins, slots, strict=False) if slot.plane == 0]
        marks = [*tops[:: 1 << cut.ruled - 1], tops[0] + begins[-1]]
        lengths = np.array([*map(cycles, visits)]) if timing.rows > 1 else np.diff(marks)
        lacking = (np.mean(lengths) - lengths) / ((1 << cut.ruled) - 1)
        lacking /= max(1, -lacking.min() * timing.cycle_ns / spare)
        added = np.diff(lacking.cumsum().round(), prepend=0)
        visits = timed((slice_ns + added * timing.cycle_ns).tolist())
    return with_commands(visits, timing)


def cycles(slots: list[Slot]) -> int:
    return sum(span.cycles for slot in slots for span in slot.spans)


def _deal(timing: Timing, cut: Cut, planes: list[Piece]) -> list[list[Piece]]:
    """Share the dim planes among the visits. Each visit has its own from the brightest down."""
    shift_ns, count = timing.shift_cycles * timing.cycle_ns, cut.visits
    shortest_ns = max(shift_ns * cut.finest, exact_unit_ns(timing, timing.shortest_flash_ns))
    needs_zeros = timing.rows == 1 and timing.style == "flash" and not timing.enable_ends_light
    shares = []
    for rank, plane in enumerate(planes, start=1):
        # Dimmer planes get fewer pieces: each costs an edge, whose delay is known only roughly.
        pieces = max(1, min(count >> rank, int(plane.light_ns / shortest_ns)))
        light_ns = plane.light_ns / pieces
        load_ns = light_ns if light_ns >= shift_ns else shift_ns * (1 + needs_zeros)
        shares.append((load_ns, rank, pieces, plane._replace(light_ns=light_ns)))
    visits: list[dict[int, Piece]] = [{} for _ in range(count)]
    loads_ns = [0.0] * count
    for load_ns, rank, pieces, piece in sorted(shares, key=lambda share: -share[0]):
        # Planes of neighbouring weights start far apart, so that their flicker partly cancels.
        first = round(rank * _GOLDEN_TURN * count)
        spaced = [first + index * count // pieces for index in range(pieces)]
        turns = ([(visit + turn) % count for visit in spaced] for turn in range(count))
        for visit in min(turns, key=lambda visits: sum([loads_ns[visit] for visit in visits])):
            visits[visit][rank] = piece
            loads_ns[visit] += load_ns
    return [[own[rank] for rank in sorted(own)] for own in visits]


def _still_orders(
    timing: Timing, cut: Cut, shared: list[Piece], dealt: list[list[Piece]]
) -> list[list[Piece]]:
    """Slice n shows the plane that the trailing zeros of n count, like the marks on a ruler.

    Each group of channels may start at its own n.
    """
    # `fast` ends the light before a flash on ENABLE. Only the top plane can bear the doubt in that,
    # so all channels show it at once, and the flashes come after its slices.
    stride = 2 if timing.style == "fast" and not timing.enable_ends_light else 1
    staggers = timing.stagger and cut.ruled > stride
    slices = [
        Piece((n & -n).bit_length() - 1, 0, staggers and n % stride == 0)
        for n in range(1, 1 << cut.ruled)
    ]
    # Each other piece leaves a gap in the supply current, which half of the greys shorten by its
    # light. They are spread out so that the slices between make up for each gap.
    shift_ns, after = timing.shift_cycles * timing.cycle_ns, range(stride - 1, len(slices), stride)
    orders, after = [], after or range(1)
    fixed = shared[cut.ruled :]
    fixed_ns, *dealt_ns = (
        [max(2 * shift_ns - piece.light_ns / 2, shift_ns) for piece in pieces]
        for pieces in (fixed, *dealt)
    )
    # A plane that is in every visit must keep its place there.
    mean_ns = sum(map(sum, dealt_ns)) / cut.visits
    for own, own_ns in zip(dealt, dealt_ns, strict=True):
        gaps_ns = fixed_ns + [ns * mean_ns / sum(own_ns) for ns in own_ns]
        ends_ns = zip(itertools.accumulate(gaps_ns), gaps_ns, strict=True)
        middles = [(end - gap / 2) / (sum(fixed_ns) + mean_ns) for end, gap in ends_ns]
        places = [after[int(middle * len(after))] for middle in middles]
        orders.append(_between(slices, fixed + own, places))
    return orders


def _row_orders(
    timing: Timing, cut: Cut, shared: list[Piece], dealt: list[list[Piece]]
) -> list[list[Piece]]:
    """Each visit starts with its dimmest piece, whose shift is dark anyway."""
    return [
        _between(shared[::-1], own[::-1], [n % len(shared) for n in range(len(own))])
        for own in dealt
    ]


def _between(hosts: list[Piece], dim: list[Piece], places: list[int]) -> list[Piece]:
    """Put each dim piece before the host at its place.

    Two lit pieces in a row lose only one edge. Beside a long host that gain is harmless, but two
    dim pieces are kept apart.
    """
    before: list[list[Piece]] = [[] for _ in hosts]
    for piece, index in zip(dim, places, strict=True):
        before[index].append(piece._replace(apart=True) if before[index] else piece)
    return [piece for own, host in zip(before, hosts, strict=True) for piece in (*own, host)]


def _with_one_ending(visits: Visits, timing: Timing) -> Visits:
    """Make every visit end alike, from the start of the next one's first shift on.

    The table holds that ending as a visit's first steps, where it serves the visit before too.
    """
    dark = max(visit[-1].spans[-1].cycles for visit in visits)
    lit = min(visit[-1].spans[-2].cycles for visit in visits) - TIMER_BIAS
    lit = min(lit, timing.shift_cycles - dark)
    # After a set-up the ending is a pulse of its own, which the guard must not have to stretch.
    lit *= lit >= (timing.enable_cycles if timing.setup_clocks else TIMER_BIAS)
    ending = [Span(lit, True)] * (lit > 0) + [Span(max(dark, timing.shift_cycles - lit), False)]
    for visit in visits:
        *before, light, _ = visit[-1].spans
        if before and len(visit) > 1:
            # The ending gives the shift its time, so the light need not wait for it.
            before = [Span(timing.latch_lead_cycles, False)]
        spans = [*before, Span(light.cycles - lit, True)]
        visit[-1] = visit[-1]._replace(spans=(*spans, *ending), shift_span=len(spans))
    return visits

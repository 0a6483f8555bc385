"""Counting a lane's chips, and finding the fastest CLOCK at which it passes data cleanly."""

import math
from collections.abc import Iterator

import numpy as np

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import SLOWEST_HALF_PERIOD, WORD_BITS

from ...errors import DeviceError
from ...links.chain import ChainLink
from ...schedule.encoder import lane_words
from ..diagnosis import Diagnosis, Health
from .limits import clock_rate, quickest_half_period
from .loop import Bits, Loop
from .settings import ChainSettings

PATTERNS = 4
# With three, a stuck lane differs in more clocks than any sound one.
_REPEATS = 3
_SHORTEST_PATTERN = 8


def check_loops(name: str, settings: ChainSettings, link: ChainLink) -> list[Diagnosis]:
    if not link.flashed.serial_outs:
        return _check_loop(name, settings, link, None)
    return [
        found._replace(text=f"lane {lane}: {found.text}")
        for lane in range(settings.lanes)
        for found in _check_loop(name, settings, link, lane)
    ]


def _check_loop(
    name: str, settings: ChainSettings, link: ChainLink, lane: int | None
) -> list[Diagnosis]:
    loop = Loop(link, lane or 0)
    try:
        return [Diagnosis(health, name, text) for health, text in _judge(loop, settings, lane)]
    except DeviceError as error:
        return [Diagnosis(Health.FAILED, name, str(error))]
    finally:
        if link.connected:
            loop.send_zeros()


def _judge(loop: Loop, settings: ChainSettings, lane: int | None) -> Iterator[tuple[Health, str]]:
    """`lane` is None for a lone wire, which may come from any."""
    chips = _count_chips(loop, settings.chip.outputs, clock := settings.logic_clock)
    lane_bits, lengths = chips * settings.chip.outputs, settings.chips_by_lane
    expected = sorted(set(lengths)) if lane is None else [lengths[lane]]
    counted = f"the lane has {chips} chip{'s' * (chips > 1)}"
    if chips in expected:
        yield Health.OK, counted
    else:
        short = chips < expected[-1]
        fault = "is too short" if short else "is too long"
        where = "that SERIAL-OUT comes from the last chip" if short else "which lane comes back"
        is_even = lane is None and len(expected) == 1
        cure = f"{f'set chips = {chips}' if is_even else 'correct `chips`'}, or check {where}"
        wanted_chips = " or ".join(map(str, expected))
        yield Health.FAILED, f"the chain {fault}: {counted}, not {wanted_chips}; {cure}"

    def fastest_clean(from_half_period: int) -> int:
        faster = range(from_half_period, SLOWEST_HALF_PERIOD)
        clean = (half for half in faster if _is_clean(loop, lane_bits, half))
        return next(clean, SLOWEST_HALF_PERIOD)

    wanted = settings.half_period_cycles
    if (usable := fastest_clean(wanted)) == wanted:
        allowed = quickest_half_period(settings) or wanted
        fastest = fastest_clean(allowed) if wanted > allowed else wanted
        best = f"the fastest clean clock is {clock_rate(clock, fastest)}"
        yield Health.OK, f"clean at {clock_rate(clock, wanted)}; {best}"
    else:
        clean = f'set clock = "{clock_rate(clock, usable)}", which is clean'
        cure = f"{clean}, or shorten and buffer the wires"
        yield Health.FAILED, f"data is garbled at {clock_rate(clock, wanted)}; {cure}"


def _count_chips(loop: Loop, outputs: int, clock: Clock) -> int:
    """Ones push the zeros out, and then zeros the ones: each bit of the lane differs twice."""
    stray_ones = loop.send_zeros()
    differing = loop.send(np.ones(loop.most_bits, np.uint16), times=_REPEATS)
    if stray_ones == loop.most_bits or differing == _REPEATS * loop.most_bits:
        raise DeviceError(
            f"the lane is broken: its SERIAL-OUT stays {'high' if stray_ones else 'low'} on pin "
            f"{loop.pin}; check the chips' supply, CLOCK, each SERIAL-OUT to the next "
            "SERIAL-IN, and the wire back"
        )
    if not differing:
        raise DeviceError(
            "data comes back at once, so no chip is in the loop; "
            "take the wire from the last chip's SERIAL-OUT, not from a SERIAL-IN"
        )
    chips, odd_bits = divmod(differing, 2 * outputs)
    most_chips = loop.most_bits // outputs
    countable = not stray_ones and not odd_bits and chips <= most_chips
    if not countable or not _is_clean(loop, chips * outputs, SLOWEST_HALF_PERIOD):
        raise DeviceError(
            f"the chips cannot be counted: data is garbled even at "
            f"{clock_rate(clock, SLOWEST_HALF_PERIOD)}, or the lane has more than {most_chips}; "
            "check the ground and the logic levels, and damp CLOCK with a series resistor"
        )
    return chips


def _is_clean(loop: Loop, lane_bits: int, half_period_cycles: int) -> bool:
    """A pattern as long as the lane comes back while it is being sent again.

    So only its ones differ: on their first way in, and on their last way out.
    """
    # The engine shifts whole words, so the pattern must repeat within both lengths. If they have
    # too little in common for that, it does not repeat, and its middle differs too.
    shifted_bits = lane_words(lane_bits) * WORD_BITS
    if (period := math.gcd(lane_bits, shifted_bits)) < _SHORTEST_PATTERN:
        period = shifted_bits
    patterns = np.random.default_rng(0).integers(2, size=(PATTERNS, period), dtype=np.uint16)

    def differing(bits: Bits) -> int:
        sent = np.concatenate([*[bits] * _REPEATS, 0 * bits])
        return int((sent != np.roll(sent, lane_bits)).sum())

    return all(
        loop.send(bits, times=_REPEATS, half_period_cycles=half_period_cycles) == differing(bits)
        for bits in np.tile(patterns, shifted_bits // period)
    )

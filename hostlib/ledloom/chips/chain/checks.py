"""What `ledloom doctor` finds of a chain: its length, fastest clean CLOCK and `enable_off`."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.clock import Clock
from ledloom_gateware.protocol import (
    SHIFT_OVERHEAD_CYCLES,
    SLOWEST_HALF_PERIOD,
    STEP_FIELDS,
    TIMER_BIAS,
    WORD_BITS,
    Source,
    pack,
)

from ...base.errors import DeviceError
from ...link.chain import ChainLink, Program
from ..driver import Diagnosis, Health
from ..schedule.encoder import Encoder, lane_words, row_groups
from ..schedule.slots import ZEROS, Slot, Span
from ..schedule.timing import Timing
from .limits import clock_rate, quickest_half_period
from .settings import ChainSettings

Bits = NDArray[np.uint16]

# Long enough for the last bit's comparison to be counted in its own round.
_LATCH_STEP_CYCLES = 16
_CODES = np.array([0, 1], np.uint16)

_PATTERNS = 4
# With three, a stuck lane differs in more clocks than any sound one.
_REPEATS = 3
_SHORTEST_PATTERN = 8

TRIALS_NS = range(250, 4001, 250)
_ENABLED_CYCLES = 40


class Loop:
    """Sends bits through a lane, and compares them with what comes back from its SERIAL-OUT.

    A lone wire may come from any lane, so all get the same bits. Where each has its own, only
    `lane` gets them, so that crossed wires show.

    ENABLE is off in every step. LATCH comes only after a lane's length of zeros, so the chain stays
    dark also where a fault holds ENABLE low.
    """

    def __init__(self, link: ChainLink, lane: int = 0) -> None:
        self._link, self._lane, flashed = link, lane, link.flashed
        self._is_fed = (np.arange(flashed.lanes) == lane) | (not flashed.serial_outs)
        self._packing = flashed.packing
        self.pin = flashed.serial_out or flashed.serial_outs[lane]
        self.most_bits = flashed.max_chips * WORD_BITS

    def send_zeros(self) -> int:
        """Leave the longest possible lane dark, and count the ones that come back all the same."""
        return self.send(np.zeros(self.most_bits, np.uint16), times=0)

    def send(self, bits: Bits, *, times: int, half_period_cycles: int = SLOWEST_HALF_PERIOD) -> int:
        """A round is `bits`, `times` over, and then as many zeros as there are `bits`.

        The result is the number of its clocks at which SERIAL-OUT differed from SERIAL-IN.
        """
        spare_cycles = half_period_cycles - 1
        shift_cycles = 2 * (half_period_cycles * bits.size + spare_cycles) + SHIFT_OVERHEAD_CYCLES
        shifts = (
            pack(STEP_FIELDS, wait=shift_cycles - TIMER_BIAS, source=source)
            for source in [Source.PLANE] * times + [Source.ZEROS]
        )
        latch = pack(STEP_FIELDS, wait=_LATCH_STEP_CYCLES - TIMER_BIAS, latch=1, last=1)
        program = Program(
            steps=(*shifts, latch),
            groups=row_groups(self._packing, bits.size),
            depth=1,
            half_period_cycles=half_period_cycles,
            looped_lane=self._lane,
        )
        encoder = Encoder(self._packing, [bits.size] * len(self._is_fed), bits=1, codes=_CODES)
        frame = encoder.encode(np.outer(self._is_fed, bits).ravel())
        # A frame has settled once a whole round has shown it. Showing it again therefore waits
        # for a count from a lane that held nothing older, however fast the board's time runs.
        for _ in range(2):
            self._link.forget()
            self._link.show(program, frame)
            self._link.settle()
        return self._link.count_mismatches()


def check_loops(name: str, settings: ChainSettings, link: ChainLink) -> list[Diagnosis]:
    found: list[Diagnosis] = []
    for lane in range(settings.lanes) if link.flashed.serial_outs else [None]:
        loop, prefix = Loop(link, lane or 0), "" if lane is None else f"lane {lane}: "
        try:
            verdicts = list(_judge(loop, settings, lane))
        except DeviceError as error:
            verdicts = [(Health.FAILED, str(error))]
        finally:
            if link.connected:
                loop.send_zeros()
        found += (Diagnosis(health, name, prefix + text) for health, text in verdicts)
    return found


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
    patterns = np.random.default_rng(0).integers(2, size=(_PATTERNS, period), dtype=np.uint16)

    def differing(bits: Bits) -> int:
        sent = np.concatenate([*[bits] * _REPEATS, 0 * bits])
        return int((sent != np.roll(sent, lane_bits)).sum())

    return all(
        loop.send(bits, times=_REPEATS, half_period_cycles=half_period_cycles) == differing(bits)
        for bits in np.tile(patterns, shifted_bits // period)
    )


def trial_light_ns(timing: Timing, enable_off_ns: float) -> float:
    return _ENABLED_CYCLES * timing.cycle_ns + enable_off_ns - timing.delays.latch_on_ns


def trial_slots(timing: Timing, enable_off_ns: float) -> list[Slot]:
    """Plane 1 is a flash that ends on LATCH, and plane 0 one that ends on ENABLE.

    They give the same light if `enable_off` is what the trial takes it to be. Both are short, so
    an error is a large part.
    """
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

"""Shifting patterns round a lane whose last SERIAL-OUT is wired back to the FPGA.

ENABLE is off in every step. LATCH comes only after a lane's length of zeros, so the chain stays
dark also where a fault holds ENABLE low.
"""

import numpy as np
from numpy.typing import NDArray

from ledloom_gateware.protocol import (
    SHIFT_OVERHEAD_CYCLES,
    SLOWEST_HALF_PERIOD,
    STEP_FIELDS,
    TIMER_BIAS,
    WORD_BITS,
    Source,
    pack,
)

from ...links.chain import ChainLink, Program
from ...schedule.encoder import Encoder, row_groups

Bits = NDArray[np.uint16]

# Long enough for the last bit's comparison to be counted in its own round.
_LATCH_STEP_CYCLES = 16
_CODES = np.array([0, 1], np.uint16)


class Loop:
    """A lone wire may come from any lane, so all get the same bits.

    Where each has its own, only `lane` gets them, so that crossed wires show.
    """

    def __init__(self, link: ChainLink, lane: int = 0) -> None:
        flashed = link.flashed
        self._lane = lane
        self._is_fed = np.array(
            [n == lane or not flashed.serial_outs for n in range(flashed.lanes)]
        )
        self._link = link
        self._lanes = link.flashed.lanes
        self._packing = link.flashed.packing
        self.pin = flashed.serial_out or flashed.serial_outs[lane]
        self.most_bits = link.flashed.max_chips * WORD_BITS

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
        encoder = Encoder(
            self._packing, lanes=self._lanes, lane_bits=bits.size, bits=1, codes=_CODES
        )
        frame = encoder.encode(np.outer(self._is_fed, bits).ravel())
        # A frame has settled once a whole round has shown it. Showing it again therefore waits
        # for a count from a lane that held nothing older, however fast the board's time runs.
        for _ in range(2):
            self._link.forget()
            self._link.show(program, frame)
            self._link.settle()
        return self._link.count_mismatches()

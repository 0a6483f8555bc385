"""A chain's program and frames, in the layout of the gateware that is on the board."""

from dataclasses import replace

import numpy as np

from ledloom_gateware.protocol import ROWS_FIELDS, WORD_BITS, pack, scan_order
from ledloom_gateware.spec import ChainSpec

from ...levels import Levels
from ...links.chain import Program
from ...schedule.encoder import Encoder, Words
from .shape import ChainShape, SetupWord


class Coding:
    def __init__(self, chain: ChainShape, flashed: ChainSpec, *, is_limited: bool = False) -> None:
        schedule = chain.schedule if flashed.early_dither else chain.without_early_dither
        assert schedule, "such gateware is refused when the board is opened"
        self.flashed = flashed
        self._chain = replace(chain, dense=flashed.dense)
        bits, codes = schedule.bits, schedule.codes
        if is_limited and schedule is not chain.schedule:
            # `max_current` counts on the rig's own schedule, so no level may outshine that.
            allowed_ns = chain.schedule.light_ns * schedule.round_ns / chain.schedule.round_ns
            brightest = schedule.light_ns.searchsorted(allowed_ns, "right") - 1
            codes = codes[np.minimum(brightest, np.arange(codes.size))]
        self.program = Program(
            steps=schedule.steps,
            groups=self._chain.groups,
            depth=bits,
            whole_planes=schedule.whole * flashed.early_dither,
            half_period_cycles=chain.half_period_cycles,
            margins=chain.margins,
            last_place=schedule.last_place,
            setup_entries=tuple(
                entry for word in chain.chip.setup for entry in _entries(word, chain.lanes)
            ),
        )
        if flashed.scan and flashed.scan.flexible:
            rows = pack(ROWS_FIELDS, last_row=chain.rows.total - 1, select=chain.rows.select)
            self.program = replace(self.program, rows=rows)
        self.codes, self._encoder = codes, self.encoder_for(bits, codes)

    def encode(self, levels: Levels) -> Words:
        return self._encoder.encode(levels)

    def encoder_for(self, bits: int, codes: Levels) -> Encoder:
        chain, scan = self._chain, self.flashed.scan
        return Encoder(
            chain.packing,
            lanes=chain.lanes,
            lane_bits=chain.bits_by_lane,
            order=scan_order(chain.rows.total, zigzag=not scan or scan.zigzag),
            bits=bits,
            codes=codes,
        )


def _entries(word: SetupWord, lanes: int) -> list[int]:
    """The lanes' bits at each clock. A word goes with its most significant bit first."""
    return [
        sum((word.words[lane % len(word.words)] >> bit & 1) << lane for lane in range(lanes))
        for bit in reversed(range(WORD_BITS))
    ]

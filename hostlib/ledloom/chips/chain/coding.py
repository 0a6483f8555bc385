"""A chain's program and frames, in the layout of the gateware that is on the board."""

from dataclasses import replace

from ledloom_gateware.protocol import scan_order
from ledloom_gateware.spec import ChainSpec

from ...levels import Levels
from ...links.chain import Program
from ...schedule.encoder import Encoder, Words
from .shape import ChainShape


class Coding:
    def __init__(self, chain: ChainShape, flashed: ChainSpec) -> None:
        schedule = chain.schedule
        self.flashed = flashed
        self._chain = replace(chain, dense=flashed.dense)
        self.program = Program(
            steps=schedule.steps,
            groups=self._chain.groups,
            depth=schedule.bits,
            half_period_cycles=chain.half_period_cycles,
            last_place=schedule.last_place,
        )
        self._encoder = self.encoder_for(schedule.bits, schedule.codes)

    def encode(self, levels: Levels) -> Words:
        return self._encoder.encode(levels)

    def encoder_for(self, bits: int, codes: Levels) -> Encoder:
        chain = self._chain
        return Encoder(
            chain.packing,
            lanes=chain.lanes,
            lane_bits=chain.lane_bits,
            order=scan_order(chain.rows.total),
            bits=bits,
            codes=codes,
        )

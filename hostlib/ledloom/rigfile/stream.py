"""A rig's chains as stream cores, which need no host."""

from dataclasses import replace

import numpy as np

from ledloom_gateware.ice40 import BLOCK_RAM_WORDS, SPRAM_WORDS
from ledloom_gateware.protocol import MOST_FRAME_WORDS, WORD_BITS, Op
from ledloom_gateware.spec import ChainSpec
from ledloom_gateware.stream_spec import PROGRAM_FIELDS, LevelTable, StreamSpec

from ..base.errors import InputError
from ..base.levels import Levels
from ..chips.chain import ChainSettings
from ..chips.chain.driver import Coding
from ..chips.settings import amperes
from .config import RigConfig
from .hardware import engine_rams

_BUFFERS = 2
_FEW_WORDS = 4 * BLOCK_RAM_WORDS  # which are not worth a whole SPRAM


def stream_specs(config: RigConfig) -> dict[str, StreamSpec]:
    """For each device, what a `ledloom_gateware.stream.StreamCore` is built from.

    Raises:
        InputError: if a device is no chain, a `max_current` could be exceeded, or the cores do not
            fit the board's memory.
    """
    chains = config.hardware.chains if config.hardware else {}
    others = [f"{n!r} ({each.part})" for n, each in config.settings.items() if n not in chains]
    if others or not config.hardware:
        raise InputError(
            f"{config.path}: a stream core drives only chains of shift registers on one board, so "
            f"it cannot drive {', '.join(others)}; give it a rig file without them"
        )
    _refuse_limits(config)
    memory = _Memory(config.board.fpga.sprams)
    engines = dict(zip(chains, config.hardware.spec.chains, strict=True))
    specs = {
        name: _spec(chains[name], engines[name], memory)
        for name in sorted(chains, key=lambda name: -chains[name].frame_words)
    }
    too_long = any(spec.chain.buffer_words > MOST_FRAME_WORDS for spec in specs.values())
    if too_long or memory.block_rams > config.board.fpga.block_rams:
        raise InputError(
            f"{config.path}: the memory of the {config.board.name} is too small for a stream core "
            f"to drive {', '.join(map(repr, chains))}; use fewer chips or a lower `depth`"
        )
    return {name: specs[name] for name in chains}


def _refuse_limits(config: RigConfig) -> None:
    for devices, most_ma in config.limits:
        full_ma = sum(config.settings[name].greatest_current_ma() or 0 for name in devices)
        if full_ma > most_ma:
            raise InputError(
                f"{config.path}: a stream core cannot drive {', '.join(map(repr, devices))} within "
                f"a `max_current` of {amperes(most_ma)}, since only a host dims a frame to fit and "
                f"full levels draw {amperes(full_ma)}; keep the limit in your design, and leave "
                "out the key"
            )


class _Memory:
    """Counts the block RAMs that are needed beside the SPRAMs."""

    def __init__(self, sprams: int) -> None:
        self._sprams, self.block_rams = sprams, 0

    def take(self, words: int) -> bool:
        """Set so many words aside, and say whether they are in SPRAM."""
        if in_spram := words > _FEW_WORDS and words <= self._sprams * SPRAM_WORDS:
            self._sprams -= -(-words // SPRAM_WORDS)
        else:
            self.block_rams += _block_rams(words, WORD_BITS)
        return in_spram


def _spec(chain: ChainSettings, hosted: ChainSpec, memory: _Memory) -> StreamSpec:
    chain = replace(chain, dense=False)
    words = 1 << (chain.frame_words - 1).bit_length()
    engine = replace(
        hosted,
        max_chips=chain.lane_words,
        buffer_words=words,
        buffers=_BUFFERS,
        spram=memory.take(_BUFFERS * words),
        dense=False,
        serial_out=None,
    )
    coding, program = Coding(chain, engine), list[tuple[Op, int, int]]()
    for op, address, data in coding.program.writes(engine):
        each_word = enumerate(np.frombuffer(data, "<u2").tolist())
        program += [(op, address + 2 * n + 1, word) for n, word in each_word] or [(op, address, 0)]
    table = _level_table(coding.codes, chain.depth - coding.program.depth)
    memory.block_rams += engine_rams(chain) + _table_rams(table)
    memory.block_rams += _block_rams(len(program), sum(PROGRAM_FIELDS.values()))
    turns = np.argsort(coding.row_order)
    return StreamSpec(
        chain=engine,
        clock=chain.logic_clock,
        depth=chain.depth,
        planes=coding.program.depth,
        table=table,
        program=tuple(program),
        lane_bits=chain.bits_by_lane,
        row_ends=tuple(((turns + 1) * chain.lane_words * WORD_BITS - 1).tolist()),
        levels_in_spram=memory.take(chain.rows.total * chain.groups * WORD_BITS),
    )


def _level_table(codes: Levels, dropped_bits: int) -> LevelTable:
    """The table of `codes`, with the length of stretch that takes the least memory."""
    offsets = codes.astype(int) - (np.arange(codes.size) >> dropped_bits)

    def cut(bits: int) -> LevelTable:
        unique, kinds = np.unique(offsets.reshape(-1, 1 << bits), axis=0, return_inverse=True)
        flat = (tuple(each.ravel().tolist()) for each in (kinds, unique))
        return LevelTable(stretch_bits=bits, kinds=next(flat), offsets=next(flat))

    tables = map(cut, range(min(codes.size.bit_length(), 9)))
    return min(tables, key=lambda t: (_table_rams(t), len(t.kinds) + len(t.offsets)))


def _table_rams(table: LevelTable) -> int:
    widest = max(max(table.offsets), -1 - min(table.offsets))
    offset_rams = _block_rams(len(table.offsets), widest.bit_length() + (min(table.offsets) < 0))
    return _block_rams(len(table.kinds), max(table.kinds).bit_length()) + offset_rams


def _block_rams(words: int, bits: int) -> int:
    """A block RAM has 256 words of 16 bits, or 512 of 8, 1024 of 4 or 2048 of 2."""
    return min(-(-words // (BLOCK_RAM_WORDS << n)) * -(-bits // (WORD_BITS >> n)) for n in range(4))

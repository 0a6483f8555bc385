"""From a rig's devices to the gateware that drives them: its pins, logic cells and memory.

All three are settled before synthesis, so that a rig which does not fit is told what to give up.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

from ledloom_gateware import protocol
from ledloom_gateware.ice40 import BLOCK_RAM_WORDS, SPRAM_WORDS
from ledloom_gateware.protocol import FRAME_BUFFERS, MOST_FRAME_WORDS, Packing
from ledloom_gateware.spec import (
    SPI_SIGNALS,
    UART_SIGNALS,
    ChainMode,
    ChainSpec,
    I2cSpec,
    ScanSpec,
    Spec,
)

from ..base.table import Table, Value
from ..base.units import HERTZ
from ..chips.chain import ChainSettings
from ..chips.chain.settings import has_loop
from ..chips.hub75 import PanelSettings
from ..chips.i2c import I2cSettings
from ..chips.is31bl3212 import PccSettings
from .board import BoardConfig, Pinout, Turn
from .config import Hardware, RigConfig

# From synthesis, rounded up. The tests hold them to nextpnr's own counts.
_LINK_CELLS, _SPI_CELLS, _CHAIN_CELLS, _LANE_CELLS = 640, 20, 440, 2
_SERIAL_OUT_CELLS, _PCC_CELLS, _I2C_CELLS, _WATCHDOG_CELLS = 70, 70, 440, 60
_SCAN_CELLS, _ROW_LINE_CELLS = 170, 3
_COMMAND_CELLS, _REGISTER_CELLS, _FLEXIBLE_CELLS = 90, 50, 140
_STANDBY_CELLS = 130
MOVING_STANDBY_CELLS = 140
_STAGGER_CELLS, _LOOPED_LANE_CELLS = 90, 3
# Beyond this share of the cells, a placement may not be found.
_COMFORTABLE = 0.8

_LINK_RAMS, _TABLE_RAMS, _COMMAND_RAMS, _I2C_RAMS = 4, 2, 4, 2
_SMALLEST_SPRAM_BUFFER = SPRAM_WORDS // 4
# Longer would delay the first light, since that many zeros are flushed at power-on.
_USUAL_MAX_CHIPS = 128
# A scanned chain's counters are no wider than the lanes that fit at this depth need.
_LEAST_USEFUL_DEPTH = 4


Chains = dict[str, ChainSettings]


class _Buffer(NamedTuple):
    words: int
    spram: bool
    copies: int


def read_hardware(
    config: RigConfig, root: Table, spi: Table, tables: Mapping[str, Table], *, standby: bool
) -> Hardware | None:
    """None if every device is on one of Linux's own buses. `tables` are those of the devices."""
    board, link, watchdog = config.board, config.link, bool(config.watchdog_s)
    pinout = Pinout(board)
    signals: dict[str, list[str]] = {name: [] for name in tables}
    chains: Chains = {}
    pcc: list[str] = []
    held_low: list[str] = []
    on_bus: dict[str, I2cSettings] = {}
    for name, settings in config.settings.items():
        table, pin_keys = tables[name], tables[name].table("pins")
        for signal, value, optional in settings.pin_requests(table, pin_keys, watchdog=watchdog):
            pinout.want(f"{name} {signal}", value, Turn.OPTIONAL if optional else Turn.FIRST)
            signals[name].append(signal)
        if socket := board.sockets.get(settings.part):
            held_low += pinout.plug_in(name, socket)
        # Each kind of device needs its own kind of engine in the gateware.
        match settings:
            case ChainSettings():
                chains[name] = settings
            case PccSettings():
                pcc.append(name)
            case I2cSettings(bus=None):
                on_bus[name] = settings
        pin_keys.finish()
        table.finish()

    i2c = root.table("i2c")
    scl, sda, i2c_hz = i2c.get("scl"), i2c.get("sda"), _read_i2c_speed(i2c.get("speed"), on_bus)
    i2c.finish()
    if on_bus:
        pinout.want("I2C's SCL", scl)
        pinout.want("I2C's SDA", sda)
    link_on_header = _want_link_pins(pinout, config, spi, root.table("uart"))
    root.finish()
    if not (engines := len(chains) + len(pcc) + bool(on_bus)):
        return None

    if pinout.spare < 0:
        _refuse_pins(root, config, lacking=-pinout.spare)
    pin = pinout.settle()
    pins_of = {name: {each: pin[f"{name} {each}"] for each in signals[name]} for name in signals}
    sdb = tuple(name for name in on_bus if "sdb" in pins_of[name])
    for kind, count, most in (
        ("chains", len(chains), protocol.MOST_CHAINS),
        ("IS31BL3212s", len(pcc), protocol.MOST_PCC_PINS),
        ("SDB pins", len(sdb), protocol.MOST_SDB_PINS),
    ):
        if count > most:
            root.fail(f"one board drives {most} {kind} at most, and this rig has {count}")

    cells = _LINK_CELLS + _SPI_CELLS * link.spi + _PCC_CELLS * len(pcc) + _I2C_CELLS * bool(on_bus)
    cells += _WATCHDOG_CELLS * watchdog + _STANDBY_CELLS * standby
    cells += sum(_chain_cells(chain, pins_of[name]) for name, chain in chains.items())
    chains, cells = _fit_stagger(board, chains, tables, cells)
    chains, cells = _fit_packing(board, chains, cells, i2c=bool(on_bus))
    if cells > board.fpga.cells:
        is_looped = any(map(has_loop, signals.values()))
        extras = {"`watchdog`": watchdog, "`standby`": standby, "`serial_out`": is_looped}
        _refuse_cells(root, board, cells, chains, engines, extras)
    if (buffers := _divide_memory(board, chains.values(), i2c=bool(on_bus))) is None:
        _refuse_memory(board, chains, tables, i2c=bool(on_bus))

    bus = None
    if on_bus:
        sdb_pins = tuple(pins_of[name]["sdb"] for name in sdb)
        bus = I2cSpec(hz=i2c_hz, scl=pin["I2C's SCL"], sda=pin["I2C's SDA"], sdb=sdb_pins)
    own_link = board.spi if link.spi else board.uart
    link_pins = tuple(pin[signal] for signal in link_on_header) or own_link.pins
    spec = Spec(
        board=board.name,
        baud=None if link.spi else link.hz,
        link_pins=link_pins,
        chains=tuple(map(_chain_spec, chains.values(), buffers, (pins_of[n] for n in chains))),
        pcc_pins=tuple(pins_of[name]["en_set"] for name in pcc),
        i2c=bus,
        watchdog_cycles=round(config.watchdog_s * board.clock.hz) if config.watchdog_s else None,
        held_low=tuple(held_low),
        clock=board.clock,
        fpga=board.fpga.name,
        oscillator_pin=board.oscillator_pin,
        held_high=(board.spi if link_pins == board.spi.pins else board.uart).held_high,
    )
    pinout.refuse_unsuitable(spec.pads(), root)
    return Hardware(spec, chains, tuple(pcc), on_bus, sdb, cells)


def _refuse_pins(root: Table, config: RigConfig, *, lacking: int) -> NoReturn:
    board = config.board
    ways = ["fewer lanes of more chips"] + [
        f"give {name!r} {smaller}"
        for name, settings in config.settings.items()
        if (smaller := settings.with_fewer_pins(lacking))
    ]
    root.fail(
        f"this rig needs {len(board.header) + lacking} pins, and the {board.name} has "
        f"{len(board.header)}; use {lacking} fewer, for instance with {'; or '.join(ways)}"
    )


def _want_link_pins(pinout: Pinout, config: RigConfig, spi: Table, uart: Table) -> tuple[str, ...]:
    """The link's signals if they are on header pins, and none if the board's USB chip has them."""
    board, link = config.board, config.link
    named = {signal: spi.get(signal.removeprefix("spi_")) for signal in SPI_SIGNALS}
    named |= {signal: uart.get(signal.removeprefix("uart_")) for signal in UART_SIGNALS}
    spi.finish()
    uart.finish()
    signals = SPI_SIGNALS if link.spi else UART_SIGNALS
    asked = any(named[signal] for signal in signals)
    if link.spi and config.load:
        pinout.prefer(dict(zip(signals, board.fpga.configuration, strict=False)))
    if link.spi and (asked or link.spidev or not board.spi.pins):
        turn = Turn.FIRST
    elif (
        not (link.spi or board.uart.pins)
        or asked
        or (link.needs_wires and pinout.spare >= len(signals))
    ):
        turn = Turn.LAST
    else:
        # Also where no header pin is left, since such rigs must still load. `plan` warns of it.
        return ()
    for signal in signals:
        pinout.want(signal, named[signal], turn)
    return signals


def _read_i2c_speed(value: Value | None, on_bus: dict[str, I2cSettings]) -> int:
    if not value:
        return min((chip.fastest_hz for chip in on_bus.values()), default=0)
    hz = round(value.quantity(HERTZ, 1, 1e9))
    if hz not in protocol.I2C_SPEEDS_HZ:
        value.fail('must be "100 kHz", "400 kHz" or "1 MHz"')
    for name, chip in on_bus.items():
        if hz > chip.fastest_hz:
            value.fail(f"the {chip.part} {name!r} allows {chip.fastest_hz // 1000} kHz at most")
    return hz


def _chain_cells(chain: ChainSettings, pins: Mapping[str, str]) -> int:
    """Its logic cells, before a stagger and dense frames, which it can do without."""
    rows = chain.rows
    return (
        _CHAIN_CELLS
        + _LANE_CELLS * chain.lanes
        + (_SCAN_CELLS + _ROW_LINE_CELLS * rows.lines) * rows.scanned
        + (_FLEXIBLE_CELLS if rows.flexible else _REGISTER_CELLS * rows.has_register)
        + _COMMAND_CELLS * chain.has_commands
        + _SERIAL_OUT_CELLS * has_loop(pins)
        + _LOOPED_LANE_CELLS * len(_numbered(pins, "serial_out"))
    )


def _dense_cells(packing: Packing) -> int:
    return packing.left_bits and packing.left_bits * packing.block_words + packing.width + 10


def _fit_stagger(
    board: BoardConfig, chains: Chains, tables: Mapping[str, Table], cells: int
) -> tuple[Chains, int]:
    """The chains, staggered where the rig file insists or there is room, and the cells in all."""
    fitted = {}
    for name, chain in chains.items():
        has_room = cells + _STAGGER_CELLS <= _COMFORTABLE * board.fpga.cells
        is_asked = bool(tables[name].get("stagger"))
        stagger = chain.mode is ChainMode.STAGGERED and (has_room or is_asked)
        fitted[name] = replace(chain, stagger=stagger)
        cells += _STAGGER_CELLS * stagger
    return fitted, cells


def _fit_packing(
    board: BoardConfig, chains: Chains, cells: int, *, i2c: bool
) -> tuple[Chains, int]:
    """The chains, with dense frames if there is room or no other way, and the cells in all."""
    more = sum(_dense_cells(chain.packing) for chain in chains.values())
    if cells + more > _COMFORTABLE * board.fpga.cells:
        loose = {name: replace(chain, dense=False) for name, chain in chains.items()}
        if _divide_memory(board, loose.values(), i2c=i2c):
            return loose, cells
    return chains, cells + more


def _refuse_cells(
    root: Table,
    board: BoardConfig,
    cells: int,
    chains: Chains,
    engines: int,
    extras: dict[str, bool],
) -> NoReturn:
    """`extras` says which of the keys that cost cells the rig has."""
    costly = [key for key, has in extras.items() if has]
    for chain in chains.values():
        of_chain = {
            "`stagger`": chain.stagger,
            "`flexible`": chain.rows.flexible,
            "a row register": chain.rows.has_register,
            "a `driver` that counts clocks": bool(chain.chip.setup or chain.chip.data_clocks),
            "scanned rows": chain.rows.scanned and not isinstance(chain, PanelSettings),
        }
        costly += [key for key, has in of_chain.items() if has and key not in costly]
    spare = max(board.fpga.cells - _LINK_CELLS, 0)
    room = (
        f"it has room for {spare // (_CHAIN_CELLS + _LANE_CELLS)} chain device(s), or "
        f"{spare // _PCC_CELLS} IS31BL3212s, or the I2C parts"
    )
    cure = f"{room}. Use fewer devices, or" if engines > 1 else "use"
    root.fail(
        f"this rig needs about {cells} logic cells, and the {board.name} has {board.fpga.cells}; "
        f"{cure} a larger `board`" + f", or do without {' or '.join(costly)}" * bool(costly)
    )


def _divide_memory(
    board: BoardConfig, chains: Collection[ChainSettings], *, i2c: bool, kept: int = 0
) -> list[_Buffer] | None:
    """A buffer for each frame, or None if they do not fit beside `kept` other block RAMs."""
    frame_words = [chain.frame_words for chain in chains]
    kept += _command_rams(chains)
    if max(frame_words, default=0) > MOST_FRAME_WORDS:
        return None
    for annex, doubled in _savings(len(frame_words)):
        buffers, spare = _smallest_buffers(board, frame_words, i2c, annex, doubled)
        if spare < kept:
            continue
        # A lone chain gets all there is, so that its length and depth can change without flashing.
        while len(buffers) == 1 and buffers[0].words < MOST_FRAME_WORDS:
            larger, spare = _smallest_buffers(board, [buffers[0].words * 2], i2c, annex, doubled)
            if spare < kept:
                break
            buffers = larger
        return buffers
    return None


def spare_block_rams(hardware: Hardware, board: BoardConfig) -> int:
    """The most that smaller buffers could leave free."""
    chains, i2c = hardware.chains.values(), bool(hardware.i2c)
    words, savings = [chain.frame_words for chain in chains], _savings(len(chains))
    spare = max(_smallest_buffers(board, words, i2c, *saving)[1] for saving in savings)
    return spare - _command_rams(chains)


def engine_rams(chain: ChainSettings) -> int:
    """The block RAMs of a chain's tables."""
    return _TABLE_RAMS + _command_rams([chain])


def _command_rams(chains: Collection[ChainSettings]) -> int:
    return _COMMAND_RAMS * sum(chain.has_commands for chain in chains)


def _savings(chains: int) -> list[tuple[bool, int]]:
    """From the best down: whether buffers may have an annex, and how many chains get only two.

    An annex costs a few logic cells. Two buffers cost frames a second, as the host must wait.
    """
    return [(False, 0), *((True, doubled) for doubled in range(chains + 1))]


def _smallest_buffers(
    board: BoardConfig, frame_words: Sequence[int], i2c: bool, annex: bool, doubled: int
) -> tuple[list[_Buffer], int]:
    """A buffer for each frame, and the block RAMs left: fewer than none if they do not fit."""
    sprams = board.fpga.sprams
    rams = board.fpga.block_rams - _LINK_RAMS - _I2C_RAMS * i2c - _TABLE_RAMS * len(frame_words)
    buffers = {}
    largest_first = sorted(range(len(frame_words)), key=lambda index: -frame_words[index])
    for rank, index in enumerate(largest_first):
        copies = 2 if rank < doubled else FRAME_BUFFERS
        words = max(1 << (frame_words[index] - 1).bit_length(), BLOCK_RAM_WORDS)
        if annex and copies == FRAME_BUFFERS and 8 * frame_words[index] <= 5 * words:
            words = words * 5 // 8
        blocks = -(-copies * words // SPRAM_WORDS)
        if blocks <= sprams:
            sprams -= blocks
            buffers[index] = _Buffer(max(words, _SMALLEST_SPRAM_BUFFER), True, copies)
        else:
            rams -= -(-copies * words // BLOCK_RAM_WORDS)
            buffers[index] = _Buffer(words, False, copies)
    return [buffers[index] for index in sorted(buffers)], rams


def _refuse_memory(
    board: BoardConfig, chains: Chains, tables: Mapping[str, Table], *, i2c: bool
) -> NoReturn:
    name = max(chains, key=lambda name: chains[name].frame_words)
    chain = chains[name]

    def fits(smaller: ChainSettings) -> bool:
        return _divide_memory(board, (chains | {name: smaller}).values(), i2c=i2c) is not None

    rows = chain.rows
    ways = [
        f"{largest.shape} at {largest.depth} bits"
        for smaller in (
            (
                replace(chain, chips=n, uneven_chips=(), spare_outputs=0)
                for n in range(chain.chips, 0, -1)
            ),
            (replace(chain, rows=rows._replace(total=n)) for n in range(rows.total, 1, -1)),
            (replace(chain, depth=n) for n in range(chain.depth, 0, -1)),
        )
        if (largest := next(filter(fits, smaller), None))
    ]
    cure = f"the largest that fits is {', or '.join(ways)}" if ways else "use fewer chain devices"
    tables[name].fail(
        f"{chain.shape} at {chain.depth} bits are too many for the memory of the "
        f"{board.name}; {cure}"
    )


def leaving_block_rams(hardware: Hardware, board: BoardConfig, count: int) -> Hardware | None:
    """The hardware with buffers that leave so many block RAMs free, or None if none do."""
    buffers = _divide_memory(board, hardware.chains.values(), i2c=bool(hardware.i2c), kept=count)
    if buffers is None:
        return None
    engines = zip(hardware.spec.chains, hardware.chains.values(), buffers, strict=True)
    chains = tuple(replace(spec, **_memory(chain, buffer)) for spec, chain, buffer in engines)
    return replace(hardware, spec=replace(hardware.spec, chains=chains))


def _chain_spec(chain: ChainSettings, buffer: _Buffer, pins: Mapping[str, str]) -> ChainSpec:
    # The guard adds the margins itself, so that `clock` can change without flashing.
    chain = replace(chain, margins=False)
    return ChainSpec(
        part=chain.part,
        enable_cycles=chain.timing.enable_cycles,
        **_memory(chain, buffer),
        clk=pins["clk"],
        latch=pins["latch"],
        enable_n=pins["enable_n"],
        sin=_numbered(pins, "sin"),
        serial_out=pins.get("serial_out"),
        serial_outs=_numbered(pins, "serial_out"),
        scan=_scan_spec(chain, _numbered(pins, "row")) if chain.rows.scanned else None,
        stagger=chain.stagger,
        dense=bool(chain.packing.left_bits),
        commands=chain.has_commands,
        inverted=chain.inverted,
        early_dither=chain.may_dither_early,
        paced=True,
    )


def _numbered(pins: Mapping[str, str], stem: str) -> tuple[str, ...]:
    return tuple(pin for signal, pin in pins.items() if signal.removeprefix(stem).isdigit())


def _memory(chain: ChainSettings, buffer: _Buffer) -> dict[str, Any]:
    max_chips = max(_USUAL_MAX_CHIPS, 1 << (chain.lane_words - 1).bit_length())
    is_fixed_scan = chain.rows.scanned and not chain.rows.flexible
    planes = chain.rows.total * min(chain.depth, _LEAST_USEFUL_DEPTH) if is_fixed_scan else 1
    max_chips = min(max_chips, buffer.words // (chain.packing.width * planes))
    return {
        "max_chips": max_chips,
        "buffer_words": buffer.words,
        "spram": buffer.spram,
        "buffers": buffer.copies,
    }


def _scan_spec(chain: ChainSettings, pins: tuple[str, ...]) -> ScanSpec:
    rows, timing = chain.rows, chain.timing
    fixed = not rows.flexible
    return ScanSpec(
        rows=rows.total if fixed else protocol.MOST_ROWS,
        direct=rows.direct and fixed,
        register=rows.register * fixed,
        flexible=rows.flexible,
        knows_ab=rows.flexible,
        half_period_cycles=chain.row_half_period_cycles * (rows.has_register or rows.flexible),
        pins=pins,
        dark_cycles=timing.enable_off_cycles,
        settle_cycles=timing.row_settle_cycles,
        lit_cycles=(timing if fixed else replace(timing, rows=2)).longest_visit_cycles,
    )

"""From a rig's devices to the gateware that drives them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

from ledloom_gateware import protocol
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
from ..chips.hub75 import PanelSettings
from ..chips.i2c import I2cSettings
from ..chips.is31bl3212 import PccSettings
from ..chips.settings import Settings
from .board import Board, Pinout, Turn
from .fit import (
    LOOPED_LANE_CELLS,
    STAGGER_CELLS,
    Buffer,
    dense_cells,
    divide_memory,
    estimate_cells,
    is_comfortable,
    panel_cells,
    room_for,
)
from .link import LinkConfig

# Longer would delay the first light, since that many zeros are flushed at power-on.
_USUAL_MAX_CHIPS = 128
# A scanned chain's counters are no wider than the lanes that fit at this depth need.
_LEAST_USEFUL_DEPTH = 4


class Wired(NamedTuple):
    """A device's settings, and the table that its `pins` are still to be read from."""

    settings: Settings
    table: Table


@dataclass(frozen=True)
class Hardware:
    spec: Spec
    # The devices, in the order of the engines and SDB pins that serve them.
    chains: dict[str, ChainSettings]
    pcc: tuple[str, ...]
    i2c: dict[str, I2cSettings]
    sdb: tuple[str, ...]
    cells: int  # an estimate


def read_hardware(
    root: Table,
    spi: Table,
    devices: dict[str, Wired],
    *,
    board: Board,
    link: LinkConfig,
    watchdog_s: float | None,
    loads: bool,
    standby: bool,
) -> Hardware | None:
    """None if every device is on one of Linux's own buses."""
    pinout = Pinout(board)
    chains: dict[str, ChainSettings] = {}
    pcc: list[str] = []
    held_low: list[str] = []
    on_bus: dict[str, I2cSettings] = {}
    for name, (settings, table) in devices.items():
        pins = table.table("pins")
        for signal, value, optional in settings.pin_requests(
            table, pins, watchdog=bool(watchdog_s)
        ):
            pinout.want(f"{name} {signal}", value, Turn.OPTIONAL if optional else Turn.FIRST)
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
        pins.finish()
        table.finish()

    i2c = root.table("i2c")
    scl, sda, i2c_hz = i2c.get("scl"), i2c.get("sda"), _read_i2c_speed(i2c.get("speed"), on_bus)
    i2c.finish()
    if on_bus:
        pinout.want("I2C's SCL", scl)
        pinout.want("I2C's SDA", sda)
    link_on_header = _want_link_pins(pinout, board, link, spi, root.table("uart"), loads)
    root.finish()
    if not (chains or pcc or on_bus):
        return None

    if pinout.spare < 0:
        _refuse_pins(root, board, devices, lacking=-pinout.spare)
    pin = pinout.settle()
    sdb = tuple(name for name in on_bus if f"{name} sdb" in pin)
    for kind, count, most in (
        ("chains", len(chains), protocol.MOST_CHAINS),
        ("IS31BL3212s", len(pcc), protocol.MOST_PCC_PINS),
        ("SDB pins", len(sdb), protocol.MOST_SDB_PINS),
    ):
        if count > most:
            root.fail(f"one board drives {most} {kind} at most, and this rig has {count}")
    own_link = board.spi if link.spi else board.uart
    link_pins = tuple(pin[signal] for signal in link_on_header) or own_link.pins
    cells = estimate_cells(
        lanes=[chain.lanes for chain in chains.values()],
        serial_outs=sum(
            f"{name} serial_out" in pin or f"{name} serial_out0" in pin for name in chains
        ),
        row_lines=[chain.rows.lines for chain in chains.values() if chain.rows.scanned],
        pcc=len(pcc),
        i2c=bool(on_bus),
        spi=link.spi,
        watchdog=bool(watchdog_s),
        standby=standby,
    )
    cells += sum(
        panel_cells(commands=c.has_commands, register=c.rows.has_register, flexible=c.rows.flexible)
        for c in chains.values()
    )
    cells += LOOPED_LANE_CELLS * sum(len(_serial_outs(*each, pin)) for each in chains.items())
    chains, cells = _fit_stagger(board, chains, devices, cells)
    chains, cells = _fit_packing(board, chains, cells, i2c=bool(on_bus))
    if cells > board.fpga.cells:
        extras = {
            "`watchdog`": bool(watchdog_s),
            "`standby`": standby,
            "`serial_out`": any(" serial_out" in signal for signal in pin),
        }
        _refuse_cells(root, board, cells, chains, len(chains) + len(pcc) + bool(on_bus), extras)
    buffers = _fit_memory(board, chains, devices, i2c=bool(on_bus))
    bus = None
    if on_bus:
        sdb_pins = tuple(pin[f"{name} sdb"] for name in sdb)
        bus = I2cSpec(hz=i2c_hz, scl=pin["I2C's SCL"], sda=pin["I2C's SDA"], sdb=sdb_pins)
    spec = Spec(
        board=board.name,
        baud=None if link.spi else link.hz,
        link_pins=link_pins,
        chains=tuple(
            _chain_spec(name, chain, buffer, pin)
            for (name, chain), buffer in zip(chains.items(), buffers, strict=True)
        ),
        pcc_pins=tuple(pin[f"{name} en_set"] for name in pcc),
        i2c=bus,
        watchdog_cycles=round(watchdog_s * board.clock.hz) if watchdog_s else None,
        held_low=tuple(held_low),
        clock=board.clock,
        fpga=board.fpga.name,
        oscillator_pin=board.oscillator_pin,
        held_high=(board.spi if link_pins == board.spi.pins else board.uart).held_high,
    )
    pinout.refuse_unsuitable(spec.pads(), root)
    return Hardware(spec, chains, tuple(pcc), on_bus, sdb, cells)


def leaving_block_rams(hardware: Hardware, board: Board, count: int) -> Hardware | None:
    """The same, with buffers that leave so many block RAMs free, or None if none do."""
    buffers = divide_memory(
        board, hardware.chains.values(), i2c=bool(hardware.i2c), kept_rams=count
    )
    if buffers is None:
        return None
    engines = zip(hardware.spec.chains, hardware.chains.values(), buffers, strict=True)
    chains = tuple(replace(spec, **_memory(chain, buffer)) for spec, chain, buffer in engines)
    return replace(hardware, spec=replace(hardware.spec, chains=chains))


def _refuse_cells(
    root: Table,
    board: Board,
    cells: int,
    chains: dict[str, ChainSettings],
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
    cure = f"it has room for {room_for(board)}. Use fewer devices, or" if engines > 1 else "use"
    root.fail(
        f"this rig needs about {cells} logic cells, and the {board.name} has {board.fpga.cells}; "
        f"{cure} a larger `board`" + f", or do without {' or '.join(costly)}" * bool(costly)
    )


def _refuse_pins(root: Table, board: Board, devices: dict[str, Wired], *, lacking: int) -> NoReturn:
    ways = ["fewer lanes of more chips"] + [
        f"give {name!r} {smaller}"
        for name, (settings, _) in devices.items()
        if (smaller := settings.with_fewer_pins(lacking))
    ]
    root.fail(
        f"this rig needs {len(board.header) + lacking} pins, and the {board.name} has "
        f"{len(board.header)}; use {lacking} fewer, for instance with {'; or '.join(ways)}"
    )


def _want_link_pins(
    pinout: Pinout, board: Board, link: LinkConfig, spi: Table, uart: Table, loads: bool
) -> tuple[str, ...]:
    """The link's signals if they are on header pins, and none if the board's USB chip has them."""
    named = {signal: spi.get(signal.removeprefix("spi_")) for signal in SPI_SIGNALS}
    named |= {signal: uart.get(signal.removeprefix("uart_")) for signal in UART_SIGNALS}
    spi.finish()
    uart.finish()
    signals = SPI_SIGNALS if link.spi else UART_SIGNALS
    asked = any(named[signal] for signal in signals)
    if link.spi and loads:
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


def _fit_stagger(
    board: Board, chains: dict[str, ChainSettings], devices: dict[str, Wired], cells: int
) -> tuple[dict[str, ChainSettings], int]:
    """The chains, staggered where the rig file insists or there is room, and the cells in all."""
    fitted = {}
    for name, chain in chains.items():
        has_room = is_comfortable(board, cells + STAGGER_CELLS) or devices[name].table.get(
            "stagger"
        )
        stagger = chain.mode is ChainMode.STAGGERED and bool(has_room)
        fitted[name] = replace(chain, stagger=stagger)
        cells += STAGGER_CELLS * stagger
    return fitted, cells


def _fit_packing(
    board: Board, chains: dict[str, ChainSettings], cells: int, *, i2c: bool
) -> tuple[dict[str, ChainSettings], int]:
    """The chains, with dense frames if there is room or no other way, and the cells in all."""
    more = sum(dense_cells(chain.packing) for chain in chains.values())
    if not is_comfortable(board, cells + more):
        loose = {name: replace(chain, dense=False) for name, chain in chains.items()}
        if divide_memory(board, loose.values(), i2c=i2c):
            return loose, cells
    return chains, cells + more


def _fit_memory(
    board: Board, chains: dict[str, ChainSettings], devices: dict[str, Wired], *, i2c: bool
) -> list[Buffer]:
    if (buffers := divide_memory(board, chains.values(), i2c=i2c)) is not None:
        return buffers

    name = max(chains, key=lambda name: chains[name].frame_words)
    chain = chains[name]

    def fits(smaller: ChainSettings) -> bool:
        return divide_memory(board, (chains | {name: smaller}).values(), i2c=i2c) is not None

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
    devices[name].table.fail(
        f"{chain.shape} at {chain.depth} bits are too many for the memory of the "
        f"{board.name}; {cure}"
    )


def _chain_spec(name: str, chain: ChainSettings, buffer: Buffer, pin: dict[str, str]) -> ChainSpec:
    # The guard adds the margins itself, so that `clock` can change without flashing.
    chain = replace(chain, margins=False)
    return ChainSpec(
        part=chain.part,
        enable_cycles=chain.timing.enable_cycles,
        **_memory(chain, buffer),
        clk=pin[f"{name} clk"],
        latch=pin[f"{name} latch"],
        enable_n=pin[f"{name} enable_n"],
        sin=tuple(pin[f"{name} sin{lane}"] for lane in range(chain.lanes)),
        serial_out=pin.get(f"{name} serial_out"),
        serial_outs=_serial_outs(name, chain, pin),
        scan=_scan_spec(name, chain, pin) if chain.rows.scanned else None,
        stagger=chain.stagger,
        dense=bool(chain.packing.left_bits),
        commands=chain.has_commands,
        inverted=chain.inverted,
        early_dither=chain.may_dither_early,
        paced=True,
    )


def _serial_outs(name: str, chain: ChainSettings, pin: dict[str, str]) -> tuple[str, ...]:
    signals = (f"{name} serial_out{lane}" for lane in range(chain.lanes))
    return tuple(pin[signal] for signal in signals if signal in pin)


def _memory(chain: ChainSettings, buffer: Buffer) -> dict[str, Any]:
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


def _scan_spec(name: str, chain: ChainSettings, pin: dict[str, str]) -> ScanSpec:
    rows, timing = chain.rows, chain.timing
    fixed = not rows.flexible
    return ScanSpec(
        rows=rows.total if fixed else protocol.MOST_ROWS,
        direct=rows.direct and fixed,
        register=rows.register * fixed,
        flexible=rows.flexible,
        knows_ab=rows.flexible,
        half_period_cycles=chain.row_half_period_cycles * (rows.has_register or rows.flexible),
        pins=tuple(pin[f"{name} row{line}"] for line in range(rows.lines)),
        dark_cycles=timing.enable_off_cycles,
        settle_cycles=timing.row_settle_cycles,
        lit_cycles=(timing if fixed else replace(timing, rows=2)).longest_visit_cycles,
    )

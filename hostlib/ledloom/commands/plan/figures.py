"""A rig's figures, supply and pins as plain data, which is what `ledloom plan --json` prints."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ledloom_gateware.protocol import FRAME_BUFFERS
from ledloom_gateware.spec import Drive

from ...base.errors import InputError
from ...base.table import LARGEST_FILE_BYTES, Table, parse_toml
from ...base.text import read_text
from ...board.bitstream import read_labelled
from ...chips.schedule.judge import Schedule
from ...chips.schedule.slots import DITHER
from ...chips.settings import Figures, LinkSpeeds
from ...rigfile import RigConfig
from ...rigfile.board import is_named
from ...rigfile.config import min_limit_ma
from ...rigfile.devices import DeviceConfig
from ...rigfile.identity import fault_of_stored, staleness_of_stored
from ...rigfile.link import FASTEST_HOST_UART_BAUD, FASTEST_SPI_HZ, LinkConfig
from ...rigfile.wires import signals_of, wires

# For each of the link's signals: the host's name for it, an FTDI chip's pin, and a Raspberry Pi's.
_HOST_PINS = {
    "uart_rx": ("TXD", "D0", 8),
    "uart_tx": ("RXD", "D1", 10),
    "spi_sck": ("SCLK", "D0", 23),
    "spi_copi": ("MOSI", "D1", 19),
    "spi_cipo": ("MISO", "D2", 21),
    "spi_cs_n": ("chip select", "D3", 24),
}
_ONE_OF_MANY = re.compile(r"(\D+)\d+")

Pins = dict[str, str | list[str]]


class Stretch(NamedTuple):
    """Some light, from `start` to `end` as fractions of the refresh cycle."""

    start: float
    end: float
    staggered: bool


def plan(
    config: RigConfig, exposure_s: float | None = None, whole: RigConfig | None = None
) -> Figures:
    """`whole` is the rig that gathers this one, whose limits hold too."""
    displays = {
        name: {"width": each.width, "height": each.height, "place": each.places}
        for name, each in config.displays.items()
    }
    if not config.rigs:
        return _board(config, exposure_s, whole or config) | {"displays": displays}
    boards: list[Figures] = [
        {"rig": str(board.path)} | plan(board, exposure_s, config) for board in config.boards
    ]
    devices = {name: each for board in boards for name, each in board["devices"].items()}
    return {
        "max_current_ma": config.max_current_ma,
        "supply": _supply_of(devices, min_limit_ma(config.limits, devices)),
        "displays": displays,
        "boards": boards,
    }


def _board(config: RigConfig, exposure_s: float | None, whole: RigConfig) -> Figures:
    devices = {
        name: _device(config, device, min_limit_ma(whole.limits, [name]))
        for name, device in config.devices.items()
    }
    if exposure_s and config.hardware:
        for name, chain in config.hardware.chains.items():
            devices[name] |= chain.banding_figures(exposure_s)
    return {
        "board": config.board.name if config.hardware else None,
        "link": config.link.text if config.hardware else None,
        "link_hz": config.link.hz if config.hardware else None,
        "logic_clock_hz": config.board.clock.hz if config.hardware else None,
        "standby_bytes": len(config.gateware.standby_rom) // 2 if config.gateware else 0,
        "i2c_hz": config.i2c_hz,
        "watchdog_s": config.watchdog_s,
        "max_current_ma": config.max_current_ma,
        "devices": devices,
        "supply": _supply_of(devices, min_limit_ma(whole.limits, devices)),
        "wiring": _wiring(config),
        "cautions": _cautions(config),
    }


def _device(config: RigConfig, device: DeviceConfig, limit_ma: float) -> Figures:
    chip = device.settings
    full = np.full(chip.channels, chip.max_level, np.uint16)
    figures: Figures = {
        "chip": chip.part,
        "channels": chip.channels,
        "max_level": chip.max_level,
        "peak_current_ma": chip.peak_current_ma(),
        "average_current_ma": chip.average_current_ma(full),
        "max_current_ma": device.max_current_ma,
        "tightest_limit_ma": limit_ma if limit_ma < math.inf else None,
    }
    figures |= chip.figures(
        LinkSpeeds(config.link.bytes_per_second, config.i2c_hz, config.board.clock)
    )
    if (hardware := config.hardware) and device.name in hardware.chains:
        figures |= hardware.chains[device.name].supply_figures(limit_ma)
        figures["buffers"] = hardware.spec.chains[list(hardware.chains).index(device.name)].buffers
        figures |= _frame_rates(config.link, figures)
    supply_v, droop_v = device.power
    if charge_uc := figures.get("ripple_charge_uc"):
        figures |= {"droop_v": droop_v, "capacitance_uf": charge_uc / droop_v}
    if supply_v and (drawn_ma := figures["average_current_ma"]):
        figures |= {"supply_v": supply_v, "power_w": supply_v * min(drawn_ma, limit_ma) / 1000}
    return figures


def _frame_rates(link: LinkConfig, chain: Figures) -> Figures:
    """On this link, and on each faster one that would raise it."""
    refresh_hz = chain["refresh_hz"]

    def rate(other: LinkConfig) -> float:
        gain = other.bytes_per_second / link.bytes_per_second
        hz: float = min(chain["frames_per_second"] * gain, refresh_hz)
        if chain["buffers"] < FRAME_BUFFERS:
            # The host waits for each swap, so a frame takes whole refresh cycles.
            hz = refresh_hz / math.ceil(refresh_hz / hz)
        return hz

    others = [LinkConfig(hz=link.fastest_baud)] if link.fastest_baud else []
    others.append(LinkConfig(text="virtual:spi", hz=FASTEST_SPI_HZ))
    faster = [
        {"spi": other.spi, "link_hz": other.hz, "frames_per_second": rate(other)}
        for other in others
        if not link.spi and rate(other) > rate(link)
    ]
    return {"frames_per_second": rate(link), "with_faster_links": faster}


def _supply_of(devices: Mapping[str, Figures], limit_ma: float) -> Figures | None:
    """All their peaks may come together. None if the current of none of them is known."""
    if not (known := [each for each in devices.values() if each["peak_current_ma"]]):
        return None
    chains = [each for each in known if "capacitance_uf" in each]
    others_ma = sum(each["peak_current_ma"] for each in known if each not in chains)
    # A shared limit cannot go to every chain at once: all have this much in a refresh cycle.
    most_uc = 1000 * limit_ma / min((each["refresh_hz"] for each in chains), default=1)
    chains_ma = min(sum(each["peak_100us_ma"] for each in chains), 10 * most_uc)
    averages_ma = (min(d["average_current_ma"], d["tightest_limit_ma"] or math.inf) for d in known)
    most_uf = most_uc / min((each["droop_v"] for each in chains), default=1)
    return {
        "average_current_ma": min(sum(averages_ma), limit_ma),
        "peak_current_ma": sum(each["peak_current_ma"] for each in known),
        "peak_100us_ma": chains_ma + others_ma,
        "capacitance_uf": min(sum(each["capacitance_uf"] for each in chains), most_uf),
        "left_out": [name for name, each in devices.items() if not each["peak_current_ma"]],
    }


def planes(schedule: Schedule) -> Iterator[tuple[str, list[Stretch]]]:
    """Each plane's label and light, for the first channels that are shifted in row 0."""
    stretches: dict[int, list[Stretch]] = {}
    starts, ends = (times_ns / schedule.round_ns for times_ns in schedule.light.stretches())
    for slot, start, end in zip(schedule.slots, starts, ends.clip(max=1), strict=True):
        stretches.setdefault(slot.plane, []).append(Stretch(start, end, slot.staggered))
    for plane in range(schedule.whole):
        yield f"bit {schedule.bits - 1 - plane}", stretches[plane]
    if DITHER in stretches:
        yield "dither", stretches[DITHER]


def _wiring(config: RigConfig) -> list[Figures]:
    if not (hardware := config.hardware):
        return []
    header = config.board.header

    def row(signal: str, pin: str, goes_to: str) -> Figures:
        return {"signal": signal, "fpga_pin": pin, "header_pin": header[pin], "chip_pin": goes_to}

    rows = []
    for wire in wires(config):
        names = [wire.device] if wire.device else hardware.i2c
        ends = "; ".join(config.devices[name].settings.chip_pin(wire.signal) for name in names)
        rows.append(row(wire.name, wire.pad.pin, ends))
    for pad in hardware.spec.pads():
        if pad.drive is Drive.LINK and pad.pin in header:
            rows.append(row(pad.name, pad.pin, _host_pin(config.link, pad.name)))
    return rows


def _host_pin(link: LinkConfig, signal: str) -> str:
    name, ftdi_pin, pi_pin = _HOST_PINS[signal]
    if link.ftdi:
        return f"the adapter's {name}, {ftdi_pin}"
    if link.text in ("/dev/serial0", "/dev/spidev0.0"):
        return f"the host's {name}, header pin {pi_pin} of a Raspberry Pi"
    return f"the host's {name}"


def _cautions(config: RigConfig) -> list[str]:
    if not (spec := config.gateware):
        return []
    board = config.board
    places = {board.header.get(pad.pin, "").partition(".")[0] for pad in spec.pads()}
    cautions = [text for place, text in board.header_cautions.items() if place in places]
    cautions += [*board.cautions, *_link_cautions(config, spec.link_pins[0] in board.header)]
    for name, device in config.devices.items():
        if name not in config.buses:
            cautions += device.settings.cautions(name, signals_of(config, name))
    cautions += filter(None, (config.standby_caution, _stored_caution(config)))
    return list(dict.fromkeys(cautions))


def _stored_caution(config: RigConfig) -> str | None:
    if not (config.load and config.load.bitstream):
        return None
    try:
        _, stored = read_labelled(config.load.bitstream)
    except InputError as error:
        return str(error)
    return fault_of_stored(stored, config) or staleness_of_stored(stored, config)


def _link_cautions(config: RigConfig, on_header: bool) -> Iterator[str]:
    link = config.link
    if on_header:
        yield "the link's wires carry 3.3 V logic, and need a ground wire beside them"
    elif link.needs_wires:
        yield (
            f"no header pins are left for {link.text}, so the link is on the pins of the board's "
            "own USB chip, which it cannot reach; free some pins"
        )
    elif link.ftdi:
        yield 'SPI comes from the board\'s own FT2232H; for another one, set spi.sck = "auto"'
    if caution := link.baud_caution:
        yield caution
    spec, pins = config.gateware, config.board.fpga.configuration
    if config.load and spec and link.spi and spec.link_pins != pins:
        yield f"`load` needs SCLK, MOSI, MISO and select on the pins {', '.join(pins)} as well"
    if config.load:
        yield "CRESET_B and CDONE each need a pull-up of 10 kΩ"
    if link.host_uart and link.hz > FASTEST_HOST_UART_BAUD:
        yield f"a Raspberry Pi's UART reaches {FASTEST_HOST_UART_BAUD:,} baud at most"


def pin_tables(config: RigConfig) -> str:
    """The pins that the rig file leaves open, in a form that is safe to add at its end.

    TOML cannot take up a table again, so the keys for such a table are only comments.
    """
    if not config.gateware:
        return ""
    text = read_text(config.path, what="rig file", limit_bytes=LARGEST_FILE_BYTES)
    root, added = parse_toml(text, config.path), ""
    for keys, pins in _pins_by_table(config).items():
        if lines := list(_open_pins(_table_at(root, keys), pins)):
            name = ".".join(map(_key, keys))
            if _has_table(f"{text}\n[{name}]", config, keys):
                added += "\n".join(["", f"[{name}]", *lines, ""])
            else:
                heading = f"Write these into `{name}` by hand, since TOML cannot add to it here:"
                added += "\n# ".join(["", heading, *lines]) + "\n"
    return added


def _pins_by_table(config: RigConfig) -> dict[tuple[str, ...], Pins]:
    spec, header = config.gateware, config.board.header
    assert spec
    tables: dict[tuple[str, ...], Pins] = {}
    for wire in wires(config):
        table = tables.setdefault(("devices", wire.device, "pins") if wire.device else ("i2c",), {})
        if numbered := _ONE_OF_MANY.fullmatch(wire.signal):
            table[numbered[1]] = [*table.get(numbered[1], []), header[wire.pad.pin]]
        else:
            table[wire.signal] = header[wire.pad.pin]
    for pad in spec.pads():
        if pad.pin in spec.link_pins and pad.pin in header:
            link, _, signal = pad.name.partition("_")
            tables.setdefault((link,), {})[signal] = header[pad.pin]
    return tables


def _table_at(root: Table, keys: tuple[str, ...]) -> Table:
    table = root.table(keys[0])
    return dict(table.named())[keys[1]].table().table(keys[2]) if keys[1:] else table


def _open_pins(table: Table, pins: Pins) -> Iterator[str]:
    for key, pin in pins.items():
        if not ((value := table.get(key)) and all(map(is_named, value.items()))):
            yield f"{key} = {json.dumps(pin)}"


def _has_table(text: str, config: RigConfig, keys: tuple[str, ...]) -> bool:
    try:
        _table_at(parse_toml(text, config.path), keys)
    except InputError:
        return False
    return True


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)

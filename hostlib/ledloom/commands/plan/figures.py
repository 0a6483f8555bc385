"""A rig's figures as plain data, which is what `ledloom plan --json` prints."""

import math
from collections.abc import Iterator

import numpy as np

from ledloom_gateware.protocol import FRAME_BUFFERS
from ledloom_gateware.spec import Drive

from ...chips.settings import Figures, LinkSpeeds
from ...errors import InputError
from ...rigfile import RigConfig
from ...rigfile.config import min_limit_ma
from ...rigfile.device import DeviceConfig
from ...rigfile.link import FASTEST_HOST_UART_BAUD, FASTEST_SPI_HZ, LinkConfig
from ...rigfile.stored import fault_of_stored, staleness_of_stored
from ...rigfile.wires import signals_of, wires
from ...toolchain.stored import read_labelled
from .supply import supply_of

# For each of the link's signals: the host's name for it, an FTDI chip's pin, and a Raspberry Pi's.
_HOST_PINS = {
    "uart_rx": ("TXD", "D0", 8),
    "uart_tx": ("RXD", "D1", 10),
    "spi_sck": ("SCLK", "D0", 23),
    "spi_copi": ("MOSI", "D1", 19),
    "spi_cipo": ("MISO", "D2", 21),
    "spi_cs_n": ("chip select", "D3", 24),
}


def plan(config: RigConfig, whole: RigConfig | None = None) -> Figures:
    """Of one board. `whole` is the rig that gathers it, whose limits hold too."""
    limits = (whole or config).limits
    devices = {
        name: _device(config, device, min_limit_ma(limits, [name]))
        for name, device in config.devices.items()
    }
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
        "supply": supply_of(devices, min_limit_ma(limits, devices)),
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

"""The rig's `link` and its speed, and the `load` that configures an FPGA with no flash."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ledloom_gateware.protocol import FASTEST_BAUD

from ..base.table import Table, Value, suggest
from ..base.units import HERTZ
from .board import BoardConfig

USUAL_BAUD = 6_000_000
_SLOWEST_BAUD = 115_200
# Above that, the boards' FTDI chips have only these speeds.
_HIGH_BAUDS = (8_000_000, FASTEST_BAUD)
_HARMLESS_BAUD_ERROR = 0.02
_LEAST_CYCLES_PER_BIT = 3.2
FASTEST_SPI_HZ = 30_000_000
# A Raspberry Pi's PL011 reaches 3 Mbaud. Its mini UART divides the core clock, and comes within 1 %
# of 1 Mbaud at 250, 400 and 500 MHz.
FASTEST_HOST_UART_BAUD = 3_000_000
_USUAL_HOST_UART_BAUD = 1_000_000
_WORDS = ("virtual", "virtual:spi", "usb")
_HOST_UART = re.compile(r"/dev/(serial|ttyAMA|ttyS)\d+")
# ftdi://[vendor][:product[:serial or index|:bus:address]]/interface
_URL = re.compile(r"ftdi://[^:/]*:?([^:/]*):?([^/]*)/*(.*?)/*")
# The names that such a URL may give to the boards' chips, by their product IDs.
_URL_PRODUCTS = {"6010": "|(ft)?2232[cdh]?|0x6010|24592", "6014": "|(ft)?232h|0x6014|24596"}


class FtdiUrl(NamedTuple):
    product: str
    locator: tuple[str, ...]  # nothing, a serial number, or a bus and an address
    first_interface: bool

    def allows(self, product_id: str) -> bool:
        return bool(re.fullmatch(_URL_PRODUCTS[product_id], self.product, re.IGNORECASE))


@dataclass(frozen=True, kw_only=True)
class LinkConfig:
    text: str = "virtual"
    hz: int = USUAL_BAUD  # the baud rate, or SPI's clock
    fastest_baud: int | None = None  # that both ends of a UART can make, if that is known

    @property
    def virtual(self) -> bool:
        return self.text.startswith("virtual")

    @property
    def usb(self) -> bool:
        return self.text.startswith("usb")

    @property
    def usb_serial(self) -> str | None:
        """The serial number or USB port by which the link names its USB chip, if it does."""
        if url := self.url:
            return url.locator[0] if len(url.locator) == 1 else None
        return self.text.partition(":")[2] or None if self.usb else None

    @property
    def url(self) -> FtdiUrl | None:
        if not (match := _URL.fullmatch(self.text)):
            return None
        locator = tuple(filter(None, match[2].split(":")))
        # pyftdi takes a small number for a place in libusb's list, whose order udev cannot tell.
        is_index = len(locator) == 1 and locator[0].isdecimal() and int(locator[0]) < 256
        return FtdiUrl(match[1], () if is_index else locator, match[3] in ("", "1"))

    @property
    def key(self) -> str:
        """A name that is the same for each spelling of one board's link, plugged in or not."""
        if (url := self.url) and url.first_interface and self.usb_serial:
            return f"usb:{self.usb_serial}"
        if url and not self.needs_wires and self.text.split("/")[2].count(":") < 2:
            return "usb"
        return os.path.normpath(self.path) if self.path else self.text

    @property
    def ftdi(self) -> bool:
        return self.text.startswith("ftdi://")

    @property
    def spidev(self) -> bool:
        return self.path is not None and self.path.rpartition("/")[2].startswith("spidev")

    @property
    def spi(self) -> bool:
        return self.text == "virtual:spi" or self.ftdi or self.spidev

    @property
    def host_uart(self) -> bool:
        """Whether it is a UART on the computer's own pins, such as a Raspberry Pi's."""
        return bool(_HOST_UART.fullmatch(self.text))

    @property
    def needs_wires(self) -> bool:
        """Whether it cannot be the board's own USB chip."""
        url = self.url
        other_ftdi = url is not None and not (url.first_interface and url.allows("6010"))
        return self.host_uart or self.spidev or other_ftdi

    @property
    def path(self) -> str | None:
        return self.text if self.text.startswith("/") else None

    @property
    def bytes_per_second(self) -> float:
        return self.hz / (8 if self.spi else 10)

    @property
    def next_slower_baud(self) -> int:
        """The one to try when this one garbles packets."""
        steps = (*_HIGH_BAUDS, USUAL_BAUD, FASTEST_HOST_UART_BAUD, _USUAL_HOST_UART_BAUD)
        return max((baud for baud in steps if baud < self.hz), default=_SLOWEST_BAUD)

    @property
    def baud_caution(self) -> str | None:
        """Why the board's FTDI chip may not be understood at this baud rate, if there is doubt."""
        if self.spi or self.host_uart or self.hz > USUAL_BAUD:
            return None
        # From 6 Mbaud down, the chip divides 12 MHz by a whole number of eighths.
        made = round(8 * FASTEST_BAUD / round(8 * FASTEST_BAUD / self.hz))
        if (error := abs(made / self.hz - 1)) <= _HARMLESS_BAUD_ERROR:
            return None
        return (
            f"an FTDI chip cannot make {self.hz:,} baud, and its nearest rate is {error:.1%} off, "
            f"which leaves little margin; set baud = {made}, and run `ledloom flash`"
        )


def read_link(root: Table, spi: Table, board: BoardConfig) -> LinkConfig:
    link = LinkConfig()
    if value := root.get("link"):
        text = value.text()
        kind, colon, rest = text.partition(":")
        if text.lower() in _WORDS:
            text = text.lower()
        elif kind.lower() in ("usb", "ftdi") and rest:
            text = kind.lower() + colon + rest
        if not (text in _WORDS or text.startswith(("usb:", "ftdi://", "/"))):
            known = (*_WORDS, "usb:SERIAL", "/dev/ttyUSB1", "/dev/spidev0.0", "ftdi://ftdi:2232h/1")
            value.fail(f"{text!r} is no link; {suggest(text, known)}")
        link = LinkConfig(text=text)

    # Both speeds are checked, so that one rig file can move between the two links.
    baud, clock = root.get("baud"), spi.get("clock")
    usual_baud = _USUAL_HOST_UART_BAUD if link.host_uart else board.usual_baud or USUAL_BAUD
    baud_hz = baud.quantity(HERTZ, _SLOWEST_BAUD, FASTEST_BAUD) if baud else usual_baud
    if baud and baud_hz > USUAL_BAUD and baud_hz not in _HIGH_BAUDS:
        baud.fail("above 6 Mbaud, the boards' FTDI chips offer only 8 and 12 Mbaud")
    if baud and baud_hz * _LEAST_CYCLES_PER_BIT > board.clock.hz:
        baud.fail(f"is too fast for this board's clock of {board.clock.hz / 1e6:g} MHz; lower it")
    spi_hz = clock.quantity(HERTZ, 100_000, FASTEST_SPI_HZ) if clock else FASTEST_SPI_HZ
    if link.spi:
        return LinkConfig(text=link.text, hz=round(spi_hz))
    fastest = _fastest_baud(link, board, is_wired=bool(root.get("uart")) or not board.uart.pins)
    return LinkConfig(text=link.text, hz=round(baud_hz), fastest_baud=fastest)


def _fastest_baud(link: LinkConfig, board: BoardConfig, *, is_wired: bool) -> int | None:
    """Nothing is known of an adapter of the user's, or of which UART `/dev/serial0` is."""
    if link.host_uart:
        bauds = [FASTEST_HOST_UART_BAUD] * ("ttyAMA" in link.text)
    else:
        has_ftdi = link.usb or (board.programmer and not is_wired)
        bauds = [USUAL_BAUD, *_HIGH_BAUDS] if has_ftdi else []
    return max((b for b in bauds if b * _LEAST_CYCLES_PER_BIT <= board.clock.hz), default=None)


class GpioLine(NamedTuple):
    chip: int
    offset: int

    def __str__(self) -> str:
        return f"gpiochip{self.chip}:{self.offset}"

    @property
    def device(self) -> str:
        return f"/dev/gpiochip{self.chip}"


@dataclass(frozen=True)
class LoadConfig:
    creset: GpioLine
    cdone: GpioLine
    bitstream: Path | None  # None to build it


def read_load(root: Table, link: LinkConfig) -> LoadConfig | None:
    if not (value := root.get("load")):
        return None
    table = value.table()
    creset, cdone = (_read_line(table.require(key)) for key in ("creset", "cdone"))
    bitstream = table.get("bitstream")
    table.finish()
    if creset == cdone:
        table.require("cdone").fail(f"{cdone} is used twice, also for `creset`; choose another")
    if not (link.spidev or link.virtual):
        value.fail('goes through the link\'s SPI pins, so it needs a link such as "/dev/spidev0.0"')
    return LoadConfig(creset, cdone, bitstream.path() if bitstream else None)


def _read_line(value: Value) -> GpioLine:
    form = r"(?:/dev/)?gpiochip(\d{1,4})\s*[: ]\s*(\d{1,4})"
    if not (match := re.fullmatch(form, value.text(), re.ASCII | re.IGNORECASE)):
        value.fail('must be a GPIO chip and its line, as in "gpiochip0:24"; `gpioinfo` lists them')
    return GpioLine(int(match[1]), int(match[2]))

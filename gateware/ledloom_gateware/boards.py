"""The supported boards, as plain data. The tests hold the pin numbers to `amaranth-boards`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .clock import USUAL_CLOCK, Clock

SPRAM_WORDS = 16384
BLOCK_RAM_WORDS = 256


@dataclass(frozen=True, kw_only=True)
class Board:
    name: str
    device: str  # as nextpnr names it
    package: str
    cells: int
    block_rams: int
    sprams: int
    clock: Clock = USUAL_CLOCK
    clock_pin: str
    clock_is_pll_pad: bool = False
    uart_pins: tuple[str, str]  # into the FPGA, out of it
    uart_holds_high: tuple[str, ...] = ()
    # SCK, COPI, CIPO and select, where the board's own USB chip can be an SPI host.
    ftdi_spi_pins: tuple[str, ...] = ()
    ftdi_spi_holds_high: tuple[str, ...] = ()
    header: Mapping[str, str]  # free pins and their labels, in the order they are given out
    other_labels: Mapping[str, str] = field(default_factory=dict)  # that rig files may also use
    # For a part that plugs in through an adapter: the pin of each signal, and any that it blocks.
    sockets: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    header_cautions: Mapping[str, str] = field(default_factory=dict)  # by the header's name
    loader_options: tuple[str, ...] = ("--board", "ice40_generic")


def _connector(name: str, pins: str, *, first: int = 1) -> dict[str, str]:
    return {pin: f"{name}.{n}" for n, pin in enumerate(pins.split(), first) if pin != "-"}


def _numbered(signal: str, pins: str) -> dict[str, str]:
    return {f"{signal}{n}": pin for n, pin in enumerate(pins.split())}


# The LED panel PMOD, in PMOD1A and PMOD1B.
_PANEL_PMOD = (
    {"clk": "32", "latch": "36", "enable_n": "42"}
    | _numbered("sin", "4 2 47 3 48 46")
    | _numbered("row", "43 38 34 31 28")
    | _numbered("spare", "45 44")
)

# Left out: the RGB LED's open-drain pins, the PLL's pin 35, and pins with jumpers.
_UPDUINO_J3 = "21 13 19 18 11 9 6 44 4 3 48 45 47 46 2"
_UPDUINO_J2 = "23 25 26 27 32 - 31 37 34 43 36 42 38 28"

_ALL = (
    Board(
        name="icebreaker",
        device="up5k",
        package="sg48",
        cells=5280,
        block_rams=30,
        sprams=4,
        clock_pin="35",
        clock_is_pll_pad=True,
        uart_pins=("6", "9"),
        ftdi_spi_pins=("15", "14", "17", "11"),
        # The flash shares these lines, so its select stays high: pin 16, and on v1.1a pin 37.
        ftdi_spi_holds_high=("16", "37"),
        header=_connector("PMOD1A", "4 2 47 45 - - 3 48 46 44")
        | _connector("PMOD1B", "43 38 34 31 - - 42 36 32 28")
        | _connector("PMOD2", "27 25 21 19 - - 26 23 20 18"),
        sockets={"HUB75": _PANEL_PMOD},
        header_cautions={
            "PMOD2": "PMOD2 is free only once the LED and button section is snapped off"
        },
    ),
    Board(
        name="upduino-v3",
        device="up5k",
        package="sg48",
        cells=5280,
        block_rams=30,
        sprams=4,
        clock_pin="20",
        uart_pins=("15", "14"),
        uart_holds_high=("16",),
        header=_connector("J3", _UPDUINO_J3, first=10) | _connector("J2", _UPDUINO_J2, first=11),
        # amaranth-boards has these names, which count from the headers' fifth pins.
        other_labels=_connector("JP6", _UPDUINO_J3, first=6)
        | _connector("JP5", _UPDUINO_J2, first=7),
        cautions=(
            "bridge the OSC solder jumper, which brings the 12 MHz clock to pin 20",
            "J3.7 is GND and J3.8 is the 12 MHz clock; the v3.0 silkscreen has the two swapped",
        ),
        loader_options=("--board", "ice40_generic", "--cable", "ft232"),
    ),
    Board(
        name="hx8k-breakout",
        device="hx8k",
        package="ct256",
        cells=7680,
        block_rams=32,
        sprams=0,
        clock_pin="J3",
        uart_pins=("B10", "B12"),
        header=_connector(
            "J2",
            "- - - R15 P16 P15 - - N16 M15 M16 L16 K15 K16 - - K14 J14 G14 F14 "
            "J15 H14 - - H16 G15 G16 F15 F16 E14 - - E16 D15 D16 D14 C16 B16",
        )
        | _connector(
            "J4",
            "- - - R1 P1 P2 - - N3 N2 M2 M1 L3 L1 - - K3 K1 J2 J1 "
            "H2 - - - G2 H1 F2 G1 E2 F1 - - D1 D2 C1 C2 B1 B2",
        ),
    ),
    Board(
        name="icestick",
        device="hx1k",
        package="tq144",
        cells=1280,
        block_rams=16,
        sprams=0,
        clock_pin="21",
        uart_pins=("9", "8"),
        header=_connector("PMOD", "78 79 80 81 - - 87 88 90 91")
        | _connector("J1", "- - 112 113 114 115 116 117 118 119")
        | _connector("J3", "- - 62 61 60 56 48 47 45 44"),
        other_labels=_connector("J2", "78 79 80 81 - - 87 88 90 91"),
    ),
)
BOARDS = {board.name: board for board in _ALL}

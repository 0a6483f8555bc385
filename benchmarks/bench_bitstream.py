"""Size and speed of the bitstream on each board, by nextpnr's timing analysis."""

from ledloom.board.bitstream import build_bitstream
from ledloom.rigfile import load
from ledloom_gateware.clock import CLOCK_HZ
from support import ALL_PARTS, PANEL, SCANNED
from support.chain import chain_config, example_config, large_panel

from . import Figure


def run():
    for name, config in {
        "8 × 32, UART": chain_config(),
        "16 × 64, SPI": chain_config(16, 64, link="virtual:spi"),
        "8 × 4 in 8 rows": load(SCANNED),
        "64 × 64 panel": load(PANEL),
        "64 × 64 panel, flexible": example_config(PANEL, keys="flexible = true"),
        "128 × 64 panel, SPI": large_panel(1, 12),
        "128 × 128 panel, SPI": large_panel(2, 10),
        "all-parts.toml": load(ALL_PARTS),
        "8 × 32": chain_config(top='board = "upduino-v3"'),
        "8 × 16": chain_config(8, 16, top='board = "hx8k-breakout"'),
        "1 × 8": chain_config(1, 8, top='board = "icestick"'),
    }.items():
        built = build_bitstream(config.gateware)
        yield Figure(
            f"{config.board.name}, {name}",
            f"{built.fastest_mhz:.1f} MHz, {built.cells} cells",
            f"{CLOCK_HZ / 1e6} MHz needed",
            f"{config.board.fpga.cells} cells",
        )

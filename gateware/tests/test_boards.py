"""Our pin tables, held against `amaranth-boards`."""

import pytest
from amaranth_boards.ice40_hx8k_b_evn import ICE40HX8KBEVNPlatform
from amaranth_boards.icebreaker import ICEBreakerPlatform
from amaranth_boards.icestick import ICEStickPlatform
from amaranth_boards.upduino_v3 import UpduinoV3Platform

from ledloom_gateware.boards import BOARDS

PLATFORMS = {
    "icebreaker": (ICEBreakerPlatform, {"PMOD1A": "pmod0", "PMOD1B": "pmod1", "PMOD2": "pmod2"}),
    "upduino-v3": (UpduinoV3Platform, {"JP5": "j0", "JP6": "j1"}),
    "hx8k-breakout": (ICE40HX8KBEVNPlatform, {"J2": "j2", "J4": "j4"}),
    "icestick": (ICEStickPlatform, {"PMOD": "pmod0", "J1": "j1", "J3": "j3"}),
}


def pins_of(platform, name):
    (resource,) = (r for r in platform.resources if r.name == name)
    return {getattr(io, "name", name): getattr(io, "ios", [io])[0].names[0] for io in resource.ios}


@pytest.mark.parametrize("name", BOARDS)
def test_a_boards_pins_are_those_of_amaranth_boards(name):
    board, (platform, connectors) = BOARDS[name], PLATFORMS[name]
    assert f"ice40{board.device}" == platform.device.lower()
    assert board.package == platform.package.lower()
    assert board.clock_pin == pins_of(platform, "clk12")["clk12"]
    theirs = {f"{c.name}{c.number}": c.mapping for c in platform.connectors}
    for pin, label in board.header.items():
        connector, number = label.split(".")
        assert theirs[connectors[connector]][number] == pin

    flash = pins_of(platform, "spi_flash_1x")
    if name == "upduino-v3":
        # Its one FTDI channel serves the flash and the UART on the same wires.
        assert (*board.uart_pins, *board.uart_holds_high) == (
            flash["clk"],
            flash["copi"],
            flash["cs"],
        )
    else:
        uart = pins_of(platform, "uart")
        assert board.uart_pins == (uart["rx"], uart["tx"])
    if board.ftdi_spi_pins:
        assert board.ftdi_spi_pins[:3] == (flash["clk"], flash["copi"], flash["cipo"])
        assert flash["cs"] in board.ftdi_spi_holds_high
    assert not {board.clock_pin, *board.uart_pins, *flash.values()} & board.header.keys()

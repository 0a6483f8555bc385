"""Our pin tables, held against `amaranth-boards`."""

import pytest
from amaranth_boards.ice40_hx8k_b_evn import ICE40HX8KBEVNPlatform
from amaranth_boards.icebreaker import ICEBreakerPlatform
from amaranth_boards.icestick import ICEStickPlatform
from amaranth_boards.upduino_v3 import UpduinoV3Platform

from ledloom.rigfile.board import board_named

PLATFORMS = {
    "icebreaker": (ICEBreakerPlatform, {"PMOD1A": "pmod0", "PMOD1B": "pmod1", "PMOD2": "pmod2"}),
    "upduino-v3": (UpduinoV3Platform, {"JP5": "j0", "JP6": "j1"}),
    "hx8k-breakout": (ICE40HX8KBEVNPlatform, {"J2": "j2", "J4": "j4"}),
    "icestick": (ICEStickPlatform, {"PMOD": "pmod0", "J1": "j1", "J3": "j3"}),
}


def pins_of(platform, name):
    (resource,) = (r for r in platform.resources if r.name == name)
    return {getattr(io, "name", name): getattr(io, "ios", [io])[0].names[0] for io in resource.ios}


@pytest.mark.parametrize("name", PLATFORMS)
def test_a_boards_pins_are_those_of_amaranth_boards(name):
    board, (platform, connectors) = board_named(name), PLATFORMS[name]
    assert f"ice40{board.fpga.device}" == platform.device.lower()
    assert board.fpga.package == platform.package.lower()
    assert board.oscillator_pin == pins_of(platform, "clk12")["clk12"]
    theirs = {f"{c.name}{c.number}": c.mapping for c in platform.connectors}
    labels = board.other_labels if name == "upduino-v3" else board.header
    assert labels.keys() == board.header.keys()
    for pin, label in labels.items():
        connector, number = label.split(".")
        assert theirs[connectors[connector]][number] == pin

    flash = pins_of(platform, "spi_flash_1x")
    if name == "upduino-v3":
        # Its one FTDI channel serves the flash and the UART on the same wires.
        assert (*board.uart.pins, *board.uart.held_high) == (
            flash["clk"],
            flash["copi"],
            flash["cs"],
        )
    else:
        uart = pins_of(platform, "uart")
        assert board.uart.pins == (uart["rx"], uart["tx"])
    if board.spi.pins:
        assert board.spi.pins[:3] == (flash["clk"], flash["copi"], flash["cipo"])
        assert flash["cs"] in board.spi.held_high
    assert not {board.oscillator_pin, *board.uart.pins, *flash.values()} & board.header.keys()


def test_the_upduinos_labels_are_those_of_its_circuit_board():
    """The nets of J2 and J3 in the maker's layout files for v3.0 and v3.01, from pin 1 on."""
    headers = {
        "J2": "GND VIO 8 7 41 39 40 5V 3V3 GND 23 25 26 27 32 35 31 37 34 43 36 42 38 28",
        "J3": "16 15 MOSI MISO 20 10 GND 12M 12 21 13 19 18 11 9 6 44 4 3 48 45 47 46 2",
    }
    for pin, label in board_named("upduino-v3").header.items():
        header, number = label.split(".")
        assert headers[header].split()[int(number) - 1] == pin

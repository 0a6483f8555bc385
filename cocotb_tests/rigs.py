"""Rig files that several modules share, since each set of engines costs a build."""

ONE_CHIP = '[devices.wall]\nchip = "IS31FL3726"\n'
ODD_SHAPES = """
devices.wall = { chip = "IS31FL3726", lanes = 3, chips = 5 }
devices.bar = { chip = "SN3726", lanes = 9, chips = 2, depth = 8 }
"""
BACKLIGHT = 'devices.backlight.chip = "IS31BL3212"'
# For Icarus, which needs a short round.
SMALL_SPI = 'link = "virtual:spi"\ndevices.wall = { chip = "SN3726", chips = 2, depth = 3 }'
ICESTICK = 'board = "icestick"\ndevices.wall = { chip = "IS31FL3726", chips = 8 }'
# One of each engine, with the optional pins.
WATCHED = """
devices.wall = { chip = "SN3726", chips = 2, depth = 4, pins.serial_out = "auto" }
devices.backlight.chip = "IS31BL3212"
devices.ring = { chip = "IS31FL3236A", address = 0x3C, pins.sdb = "auto" }
"""
WATCHDOG_S = 0.002
DIRECT_ROWS = """
[devices.wall]
chip = "SN3726"
lanes = 2
rows = 3
row_select = "direct"
depth = 6
"""
SMALL_PANEL = """
[devices.wall]
chip = "HUB75"
width = 20
height = 12
depth = 6
driver = "FM6126A"
row_select = "shift"
"""

"""A first rig file. Each line that is commented out works once its `# ` is removed."""

from typing import NamedTuple


class _Starter(NamedTuple):
    name: str
    keys: str
    shows_pictures: bool = True


_CHAIN = _Starter(
    "wall",
    """\
lanes = 2  # data lines that share CLOCK, LATCH and ENABLE
chips = 6  # on each lane, with 16 channels a chip
depth = 12  # bits a channel
layout = { width = 8, height = 8, colors = "RGB" }  # also serpentine, rotate, flip, tiles or map
# resistor = "1k"  # the one that sets the current; `ledloom plan` then states it
# max_current = "2 A"  # dims a picture that would draw more on average; needs the resistor
""",
)
STARTERS = {
    "IS31FL3726": _CHAIN,
    "SN3726": _CHAIN,
    "IS31FL3236A": _Starter(
        "ring",
        """\
address = 0x3C  # 0x3C to 0x3F, as the AD pin is strapped
layout = { width = 12, height = 1, colors = "RGB" }  # 36 channels
# bus = "/dev/i2c-1"  # on Linux's own I2C bus, with no FPGA
# resistor = "3.3k"  # the one that sets the current; `ledloom plan` then states it
# pwm_frequency = "22 kHz"  # above hearing
""",
    ),
    "IS31FL3746A": _Starter(
        "keys",
        """\
address = 0x60  # 0x60 to 0x6F, as ADDR1 and ADDR2 are strapped
layout = { width = 6, height = 4, colors = "RGB" }  # 72 channels
# bus = "/dev/i2c-1"  # on Linux's own I2C bus, with no FPGA
# resistor = "10k"  # the one that sets the current; `ledloom plan` then states it
# current = "20 mA"  # each LED's peak; needs the resistor
""",
    ),
    "IS31BL3212": _Starter("backlight", "", shows_pictures=False),
}

_HEAD = """\
# One board, and what is wired to it. `ledloom plan` prints the wiring for this file.
board = "{board}"
link = "virtual"  # the simulator; for a real board, write "usb" and run `ledloom flash`

[devices.{name}]
chip = "{part}"
"""
_COLOUR = """\
# curve = "srgb"  # of pictures and network input; or "cie1931", "linear", or a gamma
# brightness = "50 %"
# white_balance = { red = 1, green = 0.8, blue = 0.7 }
"""
_LED = """
## An LED in /sys/class/leds, while `ledloom serve` runs:
# [leds."{name}:red:status"]
# device = "{name}"
# channel = 0
"""
_INPUT = """
## Frames from show software on this machine, while `ledloom serve` runs:
# [inputs.ddp]
# device = "{name}"
"""


def starter_rig(part: str, board: str) -> str:
    name, keys, shows_pictures = STARTERS[part]
    head, led = _HEAD.format(board=board, name=name, part=part) + keys, _LED.format(name=name)
    return head + (_COLOUR + led + _INPUT.format(name=name) if shows_pictures else led)

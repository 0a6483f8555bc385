"""Rig files that gather several boards."""

import json

from ledloom import models
from ledloom.rigfile import probes
from support import write_rig

LED_MA = 18.72
SMALL = "chips = 4\nlayout = { width = 8, height = 8 }"
# The reference rig, whose frame takes several refresh cycles to send.
LARGE = "lanes = 8\nchips = 32\nlayout = { width = 64, height = 64 }"


def board_text(name, top="", shape=SMALL):
    return f'{top}\n[devices.{name}]\nchip = "IS31FL3726"\nresistor = "1k"\n{shape}\n'


def write_wall(folder, boards, top="", shape=SMALL):
    """`boards` has the top of each one's file. Their devices lie side by side on a display."""
    for name, own in boards.items():
        write_rig(folder, board_text(name, own, shape), f"{name}.toml")
    width = 8 if shape == SMALL else 64
    places = ", ".join(f"{name} = [{width * n}, 0]" for n, name in enumerate(boards))
    files = json.dumps([f"{name}.toml" for name in boards])
    text = f"rigs = {files}\n{top}\n[displays.wall]\nplace = {{ {places} }}\n"
    return write_rig(folder, text, "wall.toml")


def light_in(trace, board):
    """Each channel's share of the time, in the steady picture at the end of the board's trace."""
    tail = trace.between(trace.end_ns - 7e6, trace.end_ns)
    light = models.steady_light(tail, probes(board)[0])
    return light.lit_ns / light.period_ns


def lights(rig):
    """That of each virtual board which is plugged in, by its device."""
    rig.wait(0)
    for board in rig.backend.boards:
        board.virtual.record()
    rig.wait(0.007)
    return {
        next(iter(board.config.devices)): light_in(board.take_pins(), board.config)
        for board in rig.backend.boards
        if board.virtual.plugged
    }

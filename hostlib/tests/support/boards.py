"""Rig files that gather several boards."""

import contextlib
import json
import signal
import subprocess
import sys

from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.rigfile import load, probes
from support import write_rig
from support.rigs import backend_of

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
    length_ns = max(2.7e9 / schedule.repeat_hz for schedule in board.schedules.values())
    tail = trace.between(trace.end_ns - length_ns, trace.end_ns)
    light = steady_light(tail, probes(board)[0])
    return light.lit_ns / light.period_ns


def lights(rig):
    """That of each virtual board which is plugged in, by its device."""
    rig.wait(0)
    for board in backend_of(rig).boards:
        board.virtual.record()
    rig.wait(0.007)
    return {
        next(iter(board.config.devices)): light_in(board.virtual.take(), board.config)
        for board in backend_of(rig).boards
        if board.virtual.plugged
    }


class BoardsOnPorts(contextlib.ExitStack):
    """Each is a process behind a serial port. `own` has more lines for some boards' files."""

    def __init__(self, folder, names, own=None, **options):
        super().__init__()
        links = {name: f'link = "{folder / name}"\n{(own or {}).get(name, "")}' for name in names}
        self.path = write_wall(folder, links, **options)
        self.processes = {}

    def plug(self, *names):
        for name in names:
            port = self.path.with_name(name)
            words = ["virtual", f"{port}.toml", "--path", port, "--trace", f"{port}.vcd"]
            process = subprocess.Popen(
                [sys.executable, "-m", "ledloom", *words], stdout=subprocess.PIPE
            )
            self.processes[name] = self.enter_context(process)
            self.callback(process.terminate)
            self.callback(process.send_signal, signal.SIGCONT)
        for name in names:
            assert self.processes[name].stdout.readline().startswith(b"ready")

    def last_light(self, name):
        board = load(self.path.with_name(f"{name}.toml"))
        return light_in(read_capture(board.path.with_suffix(".vcd")), board)

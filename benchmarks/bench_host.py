"""The host's CPU time and memory, and the virtual board's speed.

Times are CPU time, the best of five runs. The host path runs from `set` to a `write` to /dev/null,
with every channel changing in every frame, and includes making up the board's replies. Memory is
the peak resident size of a fresh process.
"""

import dataclasses
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from amaranth.sim import Simulator

from ledloom import Rig
from ledloom.schedule.encoder import Encoder
from ledloom_gateware.clock import CLOCK_HZ
from ledloom_gateware.core import Core
from support.chain import chain_config, random_frames

from . import Figure
from .instant_port import InstantPort

_PEAK_MEMORY = """
import sys
sys.path.insert(0, "hostlib/tests")
from support.chain import *
from benchmarks.instant_port import InstantPort
lanes, chips, mode = sys.argv[1:]
config = chain_config(lanes, chips)
if mode != "imports":
    frames = random_frames(config, 2)
    with Rig(config, port=InstantPort(config) if mode == "instant" else None) as rig:
        for count in range(20):
            rig["wall"].set(frames[count % 2])
            rig.show()
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


def run():
    config = chain_config()
    chain, (levels,) = config.devices["wall"].settings, random_frames(config, 1).astype(np.uint16)
    encoder = Encoder(chain.packing, lanes=8, lane_bits=512, bits=12, codes=chain.schedule.codes)
    yield Figure(
        "Encoding a reference frame",
        f"{1e3 * cpu_seconds(lambda: encoder.encode(levels), 1000):.3f} ms",
        f"{1e3 * cpu_seconds(lambda: _encode_in_python(levels.tolist()), 3):.1f} ms in Python",
    )

    for lanes, chips in ((8, 8), (8, 32), (16, 32), (16, 64)):
        path_s, write_s = host_path(chain_config(lanes, chips, link="virtual:spi"))
        yield Figure(
            f"Host path, {lanes * chips * 16} channels",
            f"{1e6 * path_s:.0f} µs, or {400 * path_s:.1%} of a core at 400 frames/s",
            f"{1e6 * write_s:.1f} µs to write the bytes",
        )
        yield Figure(
            "  memory",
            f"{_peak_mb(lanes, chips, 'instant'):.1f} MB",
            f"{_peak_mb(lanes, chips, 'imports'):.1f} MB after the imports",
        )

    paced_s, _ = host_path(chain_config(link="virtual:spi"), pause_s=0.002)
    yield Figure(
        "Host path, 4096 channels, with a 2 ms sleep after each frame",
        f"{1e6 * paced_s:.0f} µs, or {400 * paced_s:.1%} of a core at 400 frames/s",
        f"{1e6 * cpu_seconds(lambda: time.sleep(0.002), 100):.0f} µs for the sleep alone",
    )

    with Rig(config) as rig:
        rig["wall"].set(levels)
        rig.show()
        rig.wait(0)
        rate = 0.05 * CLOCK_HZ / cpu_seconds(lambda: rig.wait(0.05), 1)
    yield Figure(
        "Virtual board, reference rig",
        f"{rate / 1e6:.1f} M cycles/s",
        f"{_amaranth_rate(config.gateware) / 1e6:.3f} M in Amaranth's simulator",
        f"{CLOCK_HZ / 1e6} M is real time",
    )
    yield Figure("  memory, with the host", f"{_peak_mb(8, 32, 'virtual'):.1f} MB", "")


def cpu_seconds(action, repeats):
    def once():
        start = time.process_time()
        for _ in range(repeats):
            action()
        return (time.process_time() - start) / repeats

    return min(once() for _ in range(5))


def _encode_in_python(levels):
    return [
        sum((levels[lane * 512 + 511 - clock] >> bit & 1) << lane for lane in range(8))
        for bit in range(12)
        for clock in range(512)
    ]


def host_path(config, pause_s=0):
    port, frames = InstantPort(config), random_frames(config, 2).astype(np.uint16)
    with Rig(config, port=port) as rig:

        def two_frames():
            for frame in frames:
                rig["wall"].set(frame)
                rig.show()
                if pause_s:
                    time.sleep(pause_s)

        path_s = cpu_seconds(two_frames, 100 if pause_s else 300) / 2
    with Path("/dev/null").open("wb", buffering=0) as sink:
        frame = bytes(frames[0].size * 3 // 2)
        return path_s, cpu_seconds(lambda: sink.write(frame), 1000)


def _peak_mb(*arguments):
    command = [sys.executable, "-c", _PEAK_MEMORY, *map(str, arguments)]
    return int(subprocess.check_output(command)) * 1024 / 1e6


def _amaranth_rate(spec):
    """Idle, and with block RAM since it cannot run the SPRAM cell: both flatter it."""
    chain = dataclasses.replace(spec.chains[0], spram=False, buffer_words=4096)
    simulator = Simulator(Core(dataclasses.replace(spec, chains=(chain,))))
    simulator.add_clock(1 / CLOCK_HZ)
    start, cycles = time.process_time(), 20_000
    simulator.run_until(cycles / CLOCK_HZ)
    return cycles / (time.process_time() - start)

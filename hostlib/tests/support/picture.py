"""What the tests of `play` and `set` share."""

import numpy as np
from PIL import Image

from ledloom.pins.captures import read_capture
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import ChipModels
from ledloom.rigfile import load, probes
from support.pins import i2c_transfers

# The shape of examples/mapped.toml. With no chain, it simulates fast and its traces are small.
RING = '[devices.ring]\nchip = "IS31FL3236A"\naddress = 0x3C\n'


def final_light(rig_path, trace_path):
    """Each device's light at the end of a trace, which must break no timing rule."""
    trace = read_capture(trace_path)
    watched = probes(load(rig_path))
    monitor = ChipModels(watched)
    monitor.feed(trace)
    assert not monitor.violations()
    light = {probe.name: monitor.light(probe.name) for probe in watched if not probe.lanes}
    for probe in watched:
        if probe.lanes:
            steady = steady_light(trace.between(trace.end_ns - 10e6, trace.end_ns), probe)
            light[probe.name] = steady.lit_ns / steady.period_ns
    return light


def as_levels(light, brightest):
    """Light in levels, given the level of its brightest channel."""
    return np.asarray(light) / np.max(light) * brightest


def ring_frames(trace):
    """When each frame of equal levels reached the ring, in ms from the first, and its level."""
    frames = [
        (transfer.end_ns / 1e6, transfer.data[1])
        for transfer in i2c_transfers(trace)
        if len(transfer.data) > 36 and transfer.data[0] == 0x01
    ]
    return [end_ms - frames[0][0] for end_ms, _ in frames], [level for _, level in frames]


def write_greys(folder, *levels):
    """A file such as 40.png for each."""
    for level in levels:
        Image.new("L", (6, 6), level).save(folder / f"{level}.png")

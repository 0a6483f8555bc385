"""Pictures to show, and whether the pins gave their light."""

from collections.abc import Collection, Mapping

import numpy as np

from ..levels import Levels
from ..models import SteadyLight, steady_light
from ..rig import Rig
from ..rigfile import RigConfig
from .bench import Bench


def show_random(rig: Rig, seed: int, names: Collection[str] = ()) -> Mapping[str, Levels]:
    """Different levels everywhere, with both extremes. Gives what the current limits leave."""
    random, sent = np.random.default_rng(seed), dict[str, Levels]()
    for name in names or rig.devices:
        device = rig[name]
        levels = random.integers(1, device.max_level, device.channels, endpoint=True)
        if device.channels > 1:
            levels[random.choice(device.channels, 2, replace=False)] = 0, device.max_level
        device.set(levels)
    rig.backend.on_sent.append(lambda frame: sent.update(frame.levels))
    rig.show()
    rig.backend.on_sent.pop()
    return sent


def steady_s(config: RigConfig, names: Collection[str] = ()) -> float:
    """How long a still picture takes to measure: two repetitions, and a few latches to spare."""
    assert config.gateware
    hz = config.gateware.clock.hz
    times_s = (
        2 / schedule.repeat_hz + 4 * max(slot.cycles for slot in schedule.slots) / hz
        for name, schedule in config.schedules.items()
        if name in (names or config.devices)
    )
    return max(times_s, default=0)


def assert_light(bench: Bench, levels: Mapping[str, Levels]) -> dict[str, SteadyLight]:
    """The devices have shown these levels for `steady_s`. Gives each chain's light."""
    trace, lights = bench.trace(), {}
    trace = trace.between(trace.end_ns - steady_s(bench.config, levels) * 1e9, trace.end_ns)
    for name, wanted in levels.items():
        settings = bench.config.devices[name].settings
        if schedule := settings.schedule:
            try:
                lights[name] = light = steady_light(trace, bench.probes[name])
            except ValueError as error:
                raise AssertionError(f"{name} shows no steady picture: {error}") from None
            rate_hz = 1e9 / light.period_ns
            # A dark or flat picture may repeat sooner than the schedule does.
            repeats = rate_hz / schedule.repeat_hz
            assert abs(repeats / max(round(repeats), 1) - 1) < 1e-3, (
                f"{name} repeats at {rate_hz:.1f} Hz, not at {schedule.repeat_hz:.1f} Hz"
            )
            seen = light.lit_ns / light.period_ns * schedule.rows
        else:
            seen = bench.light(name)
        least = expected = settings.light(wanted)
        if schedule:
            # A level's light differs slightly with the channel's place in the stagger.
            least = schedule.least_light_ns[wanted] * (schedule.rows / schedule.round_ns)
        is_right = (seen >= least * 0.998 - 1e-7) & (seen <= expected * 1.002 + 1e-7)
        if len(wrong := np.flatnonzero(~is_right)):
            raise AssertionError(
                f"{name}: {len(wrong)} channels have the wrong light. Channel {wrong[0]} at level "
                f"{wanted[wrong[0]]} has {seen[wrong[0]]:.6f} of full drive, and should have "
                f"{expected[wrong[0]]:.6f}"
            )
    return lights

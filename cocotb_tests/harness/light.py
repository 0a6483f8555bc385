"""Pictures to show, and whether the pins gave their light."""

import numpy as np

from ledloom.models import steady_light

# With no settings. The matrix then runs at a quarter of its global current.
_FULL_LIGHT = {"IS31FL3236A": 1, "IS31FL3746A": 0.25}


def show_random(rig, seed):
    """Different levels everywhere, with both extremes on any device that has room for them."""
    random = np.random.default_rng(seed)
    for device in rig.devices.values():
        levels = random.integers(1, device.max_level, device.channels, endpoint=True)
        if device.channels > 1:
            levels[random.choice(device.channels, 2, replace=False)] = 0, device.max_level
        device.set(levels)
    rig.show()


def hold_steady(rig):
    """Show the last frame for long enough to measure the slowest chain. Gives that time in ns."""
    schedules = [rig[name].settings.schedule for name in rig.config.hardware.chains]
    # Finding the repetition takes two of it, and a few latches to spare at the ends.
    hz = rig.config.gateware.clock.hz
    seconds = max(
        2 / schedule.repeat_hz + 4 * max(slot.cycles for slot in schedule.slots) / hz
        for schedule in schedules
    )
    rig.wait(seconds)
    return seconds * 1e9


def assert_chains_show_their_levels(bench, rig):
    """Gives each chain's light."""
    steady_ns, trace = hold_steady(rig), bench.trace()
    trace = trace.between(trace.end_ns - steady_ns, trace.end_ns)
    lights = {name: steady_light(trace, bench.probes[name]) for name in rig.config.hardware.chains}
    for name, light in lights.items():
        _assert_proportional(light.lit_ns, rig[name].levels)
    return lights


def _assert_proportional(lit_ns, levels):
    """Each level is within 0.5 LSB or 0.5 %, by the scale of the brightest, and 0 is dark."""
    seen = lit_ns / lit_ns.max() * levels.max()
    wrong = ~(np.abs(seen - levels) <= np.maximum(0.5, 0.005 * levels))
    assert not wrong.any(), f"the levels {levels[wrong][:8]} shine as {seen[wrong][:8]}"
    assert not lit_ns[levels == 0].any(), "level 0 is lit"


def assert_chips_show_their_levels(chips, rig):
    for name, chip in chips.items():
        full = _FULL_LIGHT[rig[name].part]
        np.testing.assert_allclose(chip.light(), rig[name].levels / 255 * full, rtol=0.01)
        assert not chip.misuses

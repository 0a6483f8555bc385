"""Whether the pins gave a picture's light, judged without the compiler's own figures."""

import numpy as np

from cocotbext.ledloom.cases import assert_light, steady_s

# With no settings. The matrix then runs at a quarter of its global current.
_FULL_LIGHT = {"IS31FL3236A": 1, "IS31FL3746A": 0.25}


def assert_chains_show_their_levels(bench, rig):
    """Each level is within 0.5 LSB or 0.5 %, by the scale of the brightest. Gives the light."""
    rig.wait(steady_s(rig.config))
    lights = assert_light(bench, {name: rig[name].levels for name in rig.config.schedules})
    for name, light in lights.items():
        levels = rig[name].levels
        seen = light.lit_ns / light.lit_ns.max() * levels.max()
        wrong = ~(np.abs(seen - levels) <= np.maximum(0.5, 0.005 * levels))
        assert not wrong.any(), f"the levels {levels[wrong][:8]} shine as {seen[wrong][:8]}"
    return lights


def assert_chips_show_their_levels(chips, rig):
    for name, chip in chips.items():
        full = _FULL_LIGHT[rig[name].part]
        np.testing.assert_allclose(chip.light(), rig[name].levels / 255 * full, rtol=0.01)
        assert not chip.misuses

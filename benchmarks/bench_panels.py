"""Each kind of 64 × 64 panel at 12 bits, beside a plain one with the same pixel clock.

Light is from the virtual board's pins, in simulated time. The timing is that of panel.toml.
"""

import numpy as np

from ledloom.rigfile import loads
from support import PANEL
from support.chain import error_over_allowed, steady
from support.pins import longest_dark_ns

from . import Figure

KINDS = [
    *(f'driver = "{name}"' for name in ("FM6124", "FM6126A", "FM6127", "DP3246")),
    *(f'row_select = "{name}"' for name in ("shift", "sm5266")),
    'driver = "DP3246"\nrow_select = "sm5266"',
]


def run():
    for clock, kinds in (("19.875 MHz", KINDS), ("10 MHz", ['driver = "MBI5124"'])):
        text = PANEL.read_text().replace("19.875 MHz", clock).replace("virtual", "virtual:spi")
        plain_hz, plain = _light(text)
        for keys in kinds:
            hz, measured = _light(text + keys)
            name = f"{', '.join(keys.splitlines())}, at {clock}"
            yield Figure(name, f"{hz / plain_hz:.1%}: {measured}", plain, "≥ 90 %")


def _light(text):
    levels = np.random.default_rng(0).permutation(12288) % 4096
    light = steady(loads(text), levels)
    hz, duty = 1e9 / light.period_ns, 32 * light.lit_ns.max() / light.period_ns
    error = error_over_allowed(light.lit_ns, levels, 4095, lsb=0.5)
    gap_ms = longest_dark_ns(light)[levels >= 512].max() / 1e6
    return hz, f"{hz:.1f} Hz at {duty:.1%}, error {error:.2f}, gap {gap_ms:.2f} ms"

"""Scanned rows, from the virtual board's pins in simulated time.

The baseline is the same gateware with one visit to each row, as most controllers scan. Frames are
noise, so that each is sent whole. CPU time runs from `set` to a `write` to /dev/null.
"""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from ledloom.chips.schedule import compiler
from support import PANEL, SCANNED
from support.chain import (
    error_over_allowed,
    example_config,
    new_frames_per_second,
    random_frames,
    steady,
    stream,
)
from support.pins import longest_dark_ns

from . import Figure

# Each rig's limits, in the order of `_light`, and the frames that fill about ten patterns.
RIGS = {
    SCANNED: (["≥ 58 Hz", "≥ 90 %", "≤ 1.1 ms", "≥ 480 ns", "≤ 1"], 100),
    PANEL: (["≥ 120 Hz", "≥ 80 %", "≤ 1.5 ms", "≥ 50 ns", "≤ 1"], 24),
}


def run():
    for path, (limits, frames) in RIGS.items():
        ours = _light(path) | _frame_rate(path, frames)
        with _one_visit():
            baseline = _light(path) | _frame_rate(path, frames)
        for name, limit in zip(ours, [*limits, ""], strict=True):
            yield Figure(f"{path.name}: {name}", ours[name], f"{baseline[name]}, one visit", limit)


@contextmanager
def _one_visit():
    quick_cuts = compiler._quick_cuts
    with (
        mock.patch.object(compiler, "_quick_cuts", lambda *given: quick_cuts(*given)[-1:]),
        mock.patch.multiple(
            compiler, _smoothest=lambda base, *_: base, fastest=compiler.fastest.__wrapped__
        ),
    ):
        compiler.compile_schedule.cache_clear()
        yield
    compiler.compile_schedule.cache_clear()


def _light(path):
    config = example_config(path)
    chain = config.devices["wall"].settings
    levels = np.random.default_rng(0).permutation(chain.channels) % 4096
    light = steady(config, levels)
    duty = light.lit_ns.max() * chain.rows.total / light.period_ns
    error = error_over_allowed(light.lit_ns, levels, 4095, lsb=0.5)
    return {
        "whole patterns": f"{1e9 / light.period_ns:.1f} Hz",
        "full level, of its row's turn": f"{100 * duty:.1f} %",
        "longest dark gap above 1/8": f"{longest_dark_ns(light)[levels >= 512].max() / 1e6:.2f} ms",
        "level 1": f"{light.lit_ns[levels == 1].min():.0f} ns",
        "worst error over the allowed": f"{error:.2f}",
    }


def _frame_rate(path, count):
    config = example_config(path, link="virtual:spi")
    rate = new_frames_per_second(*stream(config, random_frames(config, count)))
    return {"new frames over SPI": f"{rate:.1f}/s"}

"""Flicker and banding of single LEDs, from the virtual board's pins in simulated time.

Every level is shown once, in a random channel. The baseline is the fastest accurate schedule of
the same rig, without its key. The step back is the worst fall from one level above 16 to the next,
on chips whose delays are at the datasheet's limits.
"""

import dataclasses
from unittest import mock

import numpy as np

from ledloom.chips.schedule import compiler
from ledloom.pins.chain_light import steady_flicker
from ledloom.rigfile import probes
from support import PANEL
from support.chain import chain_config, example_config, held, ripple_ns, supply_current

from . import Figure
from .bench_chain import CORNERS

FAST, SLOW = 'clock = "20 MHz"\n', 'clock = "10 MHz"\n'
# Lanes and chips, or None for the panel. Then the rig's keys, those that it asks with, and limits.
RIGS = {
    "4 × 2, at 10 MHz": ((4, 2), SLOW, "", {"free from": "≤ 2 %", "duty": "≥ 90 %"}),
    "8 × 8": ((8, 8), FAST, "", {"free from": "≤ 4 %", "duty": "≥ 88 %"}),
    "16 × 16": ((16, 16), FAST, "", {"free from": "≤ 19 %", "duty": "≥ 85 %"}),
    "16 × 16, from 4 %": (
        (16, 16), FAST, 'flicker_free_from = "4 %"', {"free from": "≤ 4 %", "duty": "≥ 78 %"},
    ),
    "8 × 32": ((8, 32), FAST, "", {}),
    "8 × 32, from 10 %": (
        (8, 32), FAST, 'flicker_free_from = "10 %"', {"free from": "≤ 10 %", "duty": "≥ 62 %"},
    ),
    "8 × 32, from 4 %": (
        (8, 32), FAST, 'flicker_free_from = "4 %"', {"free from": "≤ 4 %", "duty": "≥ 40 %"},
    ),
    "8 × 32, at 10 MHz": ((8, 32), SLOW, "", {}),
    "panel.toml": (
        None, "", "",
        {"visits": "≥ 2000 Hz", "refresh": "≥ 120 Hz", "duty": "≥ 80 %", "SVM at full": "≤ 0.2",
         "SVM from 1/4": "≤ 1"},
    ),
    "panel.toml, at 3840 Hz": (
        None, "", "visual_refresh = 3840", {"visits": "≥ 3840 Hz", "duty": "≥ 65 %"},
    ),
    "8 × 8, 14 bits, at 1000 Hz": (
        (8, 8), FAST + "depth = 14\n", "refresh = 1000",
        {"banding from 1 %": "≤ 6 %", "lowest 256 rise": "yes"},
    ),
    "16 × 160": ((16, 160), FAST, "", {"duty": "≥ 70 %", "SVM at full": "≤ 0.7"}),
}  # fmt: skip


def run():
    for name, (shape, keys, asked, limits) in RIGS.items():
        ours = _measure(config_of(shape, keys + asked))
        with mock.patch.object(compiler, "_smoothest", lambda fastest, *_: fastest):
            compiler.compile_schedule.cache_clear()
            baseline = _measure(config_of(shape, keys))
        compiler.compile_schedule.cache_clear()
        yield Figure(name, "", "")
        for figure, measured in ours.items():
            limit = (limits | {"step back": "≤ 2.5 %"}).get(figure, "")
            yield Figure(f"  {figure}", measured, baseline[figure], limit)


def config_of(shape, keys):
    if shape:
        return chain_config(*shape, link="virtual:spi", keys=keys)
    return example_config(PANEL, link="virtual:spi", keys=keys)


def _measure(config):
    chain, (probe,) = config.devices["wall"].settings, probes(config)
    top, schedule = chain.max_level, chain.schedule
    levels = np.resize(np.arange(top + 1), max(top + 1, chain.channels))
    levels = np.random.default_rng(0).permutation(levels)
    corners = [{}] if chain.rows.scanned else [{}, *CORNERS.values()]
    svm, banding, light = [], [], []
    for picture in levels.reshape(-1, chain.channels):
        trace = held(config, picture)
        flicker = steady_flicker([trace], probe)
        svm.append(flicker.svm)
        banding.append(flicker.banding(0.001))
        chips = (dataclasses.replace(probe, delays=probe.delays | each) for each in corners)
        light.append([steady_flicker([trace], each).lit for each in chips])
    svm, banding, light = np.concatenate(svm), np.concatenate(banding), np.hstack(light)
    by_level = light[:, np.unique(levels, return_index=True)[1]]
    free_from = (levels[svm > 0.4].max(initial=0) + 1) / top
    worst_grey = int(chain.load.ripples_ns().argmax()) << schedule.cut.dithered
    worst_level = int(np.abs(schedule.codes.astype(int) - worst_grey).argmin())
    figures = {
        "free from": f"{100 * free_from:.1f} %" if free_from <= 1 else "never",
        "SVM at full": f"{svm[levels == top].max():.2f}",
        "SVM from 1/4": f"{svm[levels > top / 4].max():.2f}",
        "duty": f"{100 * by_level[0, -1] * chain.rows.total:.1f} %",
        "refresh": f"{flicker.visual_refresh_hz / len(schedule.visits):.1f} Hz",
        "banding from 1 %": f"{100 * banding[levels >= top / 100].max():.1f} %",
        "lowest 256 rise": "yes" if (np.diff(by_level[0, :256]) > 0).all() else "no",
        "step back": f"{100 * max(0, (1 - by_level[:, 17:] / by_level[:, 16:-1]).max()):.1f} %",
        "ripple charge": f"{ripple_ns(*supply_current(config, worst_level)) / 1000:.0f} µs",
    }
    return figures | ({"visits": f"{flicker.visual_refresh_hz:.0f} Hz"} if not corners[1:] else {})

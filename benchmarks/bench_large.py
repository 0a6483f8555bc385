"""Chains of every length, and the largest panels, from the virtual board's pins.

Light is in simulated time. The baseline of a panel's frame rate is the same rig with its lanes
rounded up to a power of two, by arithmetic. USB is modelled as `support/mpsse.py` describes.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ledloom.chips.schedule.compiler import compile_schedule, fastest
from ledloom.commands.plan.figures import plan
from ledloom.link.chain import frame_wire_bytes
from ledloom.rigfile import loads
from support import ledloom_command, mpsse
from support.chain import (
    chain_config,
    error_over_allowed,
    large_panel,
    new_frames_per_second,
    panel_text,
    random_frames,
    steady,
    stream,
)

from . import Figure

LINKS = {
    "12 Mbaud": {"link": "virtual", "top": "baud = 12000000"},
    "SPI": {"link": "virtual:spi"},
}
# Each panel's width, ports and depth, and the least refresh, duty and frame rate on each link.
PANELS = {
    "64 × 64, 12 bits": ((64, 1, 12), 120, 80, 60, None),
    "128 × 64, 12 bits": ((128, 1, 12), 120, 82, 30, 90),
    "128 × 128, 10 bits": ((128, 2, 10), 140, 84, None, 45),
}


def run():
    yield from _lengths()
    for name, (size, hz, duty, *rates) in PANELS.items():
        yield Figure(name, _light(loads(panel_text(*size))), "", f"≥ {hz} Hz at {duty} %")
        for (link, keys), least in zip(LINKS.items(), rates, strict=True):
            yield _frame_rate(link, loads(panel_text(*size, **keys)), least)
    exact, free = (_light(chain_config(keys=keys), 3) for keys in ("refresh = 400", ""))
    yield Figure("Reference rig, refresh = 400", exact, free, "± 0.04 Hz, at 87 %")
    yield from _usb()


def _light(config, digits=1):
    chain = config.devices["wall"].settings
    levels = np.linspace(chain.max_level, 0, chain.channels).round().astype(int)
    levels = np.random.default_rng(0).permutation(levels)
    light = steady(config, levels)
    duty = light.lit_ns.max() * chain.rows.total / light.period_ns
    error = error_over_allowed(light.lit_ns, levels, chain.max_level, lsb=0.5)
    return f"{1e9 / light.period_ns:.{digits}f} Hz at {duty:.1%}, error {error:.2f}"


def _lengths():
    rigs, seconds = {}, {}
    for key in ((depth, chips) for depth in range(6, 17) for chips in range(1, 33)):
        rigs[key] = chain_config(8, key[1], keys=f"depth = {key[0]}")
        compile_schedule.cache_clear()
        fastest.cache_clear()
        start = time.process_time()
        rigs[key].schedules  # noqa: B018
        seconds[key] = time.process_time() - start
    each = {key: rig.schedules["wall"] for key, rig in rigs.items()}
    slowest_hz = min(schedule.refresh_hz for schedule in each.values())
    yield Figure(
        "1 to 32 chips at 6 to 16 bits, as compiled",
        f"{slowest_hz:.0f} Hz and {min(s.duty for s in each.values()):.1%} or more",
        "",
        "≥ 400 Hz; ≥ 85 %",
    )
    for depth, chips in ((7, 1), (8, 10), (8, 12), (8, 24)):
        yield Figure(f"  {chips} chip(s), {depth} bits", _light(rigs[depth, chips]), "")
    depth, chips = max(seconds, key=seconds.get)
    yield Figure(
        f"  `plan` for the slowest to compile: {chips} chip(s), {depth} bits",
        f"{_plan_seconds(chips, depth):.2f} s",
        f"{_plan_seconds(32, 12):.2f} s for the reference rig",
        "3 times that",
    )
    for chips in (64, 160):
        config = chain_config(16, chips, link="virtual:spi")
        most = f"{plan(config)['devices']['wall']['most_duty']:.1%}, by the shift"
        yield Figure(f"16 × {chips} chips, 12 bits", _light(config), "", most)


def _plan_seconds(chips, depth):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rig.toml")
        keys = f'chip = "IS31FL3726", lanes = 8, chips = {chips}, depth = {depth}'
        path.write_text(f"devices.wall = {{ {keys} }}")
        times = []
        for _ in range(5):
            start = time.monotonic()
            ledloom_command("plan", path).check_returncode()
            times.append(time.monotonic() - start)
    return min(times)


def _frame_rate(link, config, least):
    chain = config.devices["wall"].settings
    rate = new_frames_per_second(*stream(config, random_frames(config, 24)))
    loose = config.link.bytes_per_second / frame_wire_bytes(replace(chain, dense=False).frame_words)
    baseline = f"{min(loose, chain.schedule.refresh_hz):.1f}/s"
    return Figure(f"  new frames, {link}", f"{rate:.1f}/s", baseline, f"≥ {least}/s" * bool(least))


def _usb():
    config = large_panel(1, 12, link="ftdi://ftdi:2232h/1")
    wire = f"{plan(config)['devices']['wall']['frames_per_second']:.1f}/s"
    frames = random_frames(config, 10)
    for chip, round_trip_s in (("FT2232H", 250e-6), ("FT2232H", 1e-3), ("FT232H", 250e-6)):
        ours, waiting = (
            mpsse.frames_per_second(
                config, frames, chip=chip, round_trip_s=round_trip_s, waits=waits
            )
            for waits in (False, True)
        )
        yield Figure(
            f"128 × 64 through an {chip}, {1e6 * round_trip_s:.0f} µs for each USB transfer",
            f"{ours:.1f}/s",
            f"{waiting:.1f}/s, waiting for each reply",
            wire,
        )

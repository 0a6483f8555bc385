"""Refresh, duty, linearity and frame rate, from the virtual board's pins in simulated time.

Light is the chip models' at the datasheet's typical delays. The baseline is the plain ENABLE
schedule on the same rig. Refresh is limited by the levels times the shortest flash, and frame rate
by the link's raw bytes. Frames are noise, so that each is sent whole.
"""

import dataclasses

import numpy as np

from ledloom.rigfile import probes
from support.chain import (
    chain_config,
    error_over_allowed,
    new_frames_per_second,
    random_frames,
    steady,
    stream,
)
from support.pins import longest_dark_ns

from . import Figure

REFERENCE = "8 × 32 IS31FL3726, 12 bits"
DITHERED = "8 × 32 IS31FL3726, 16 bits"
LARGE = "16 × 64 IS31FL3726, 12 bits"
RIGS = {
    REFERENCE: {},
    DITHERED: {"keys": "depth = 16"},
    "8 × 32 IS31FL3726, 12 bits, at 9.94 MHz": {"keys": 'clock = "9.94 MHz"'},
    "16 × 16 IS31FL3726, 12 bits, at 9.94 MHz": {
        "lanes": 16,
        "chips": 16,
        "keys": 'clock = "9.94 MHz"',
    },
    "8 × 32 SN3726, 12 bits": {"chip": "SN3726"},
    LARGE: {"lanes": 16, "chips": 64, "link": "virtual:spi"},
    "1 × 8 IS31FL3726, 12 bits, iCEstick": {"lanes": 1, "chips": 8, "top": 'board = "icestick"'},
}
_PLAIN = '\nschedule = "plain"'
FASTEST_HZ = 1e9 / (4095 * 480)
CORNERS = {
    "every delay at its maximum": {"latch_on_ns": 250, "latch_off_ns": 200, "enable_on_ns": 350},
    "slowest on, typical off": {"latch_on_ns": 250, "enable_on_ns": 350},
    "typical on, slowest off": {"latch_off_ns": 200},
}


def run():
    plain_hz = {}
    for name, shape in RIGS.items():
        config, plain = (
            chain_config(**shape),
            chain_config(
                **shape | {"keys": shape.get("keys", "").replace("depth = 16", "") + _PLAIN}
            ),
        )
        levels = _levels(config)
        light, baseline = steady(config, levels), steady(plain, _levels(plain))
        rounds = 16 if name == DITHERED else 1
        plain_hz[name] = 1e9 / baseline.period_ns
        yield Figure(
            f"{name}: refresh",
            f"{rounds * 1e9 / light.period_ns:.1f} Hz",
            f"{plain_hz[name]:.1f} Hz",
            f"{FASTEST_HZ:.0f} Hz",
        )
        yield Figure("  duty", _duty(light), _duty(baseline), "100 %")
        if name in (REFERENCE, DITHERED):
            yield from _quality(light, levels, baseline)

    for name, link, count in (
        (REFERENCE, "virtual", 60),
        (REFERENCE, "virtual:spi", 80),
        (DITHERED, "virtual:spi", 80),
        (LARGE, "virtual:spi", 40),
    ):
        config = chain_config(**RIGS[name] | {"link": link})
        chain = config.devices["wall"].settings
        rate = new_frames_per_second(*stream(config, random_frames(config, count)))
        on_wire = config.link.bytes_per_second / (chain.channels * chain.depth / 8)
        yield Figure(
            f"{name}: new frames over {'SPI' if config.link.spi else 'the UART'}",
            f"{rate:.1f}/s",
            f"{plain_hz[name]:.1f}/s, one a round",
            f"{min(on_wire, chain.schedule.refresh_hz):.1f}/s",
        )
    yield from _corners()


def _levels(config):
    """The lowest levels, and the rest spread up to the top."""
    chain = config.devices["wall"].settings
    low = min(chain.channels // 4, 1024)
    spread = np.linspace(low, chain.max_level, chain.channels - low).round()
    return np.append(np.arange(low), spread).astype(int)


def _duty(light):
    return f"{100 * light.lit_ns.max() / light.period_ns:.1f} %"


def _quality(light, levels, baseline):
    top = levels[-1]
    error = error_over_allowed(light.lit_ns, levels, top, lsb=0.5 if top < 4096 else 1)
    plain_error = error_over_allowed(baseline.lit_ns, np.arange(4096), 4095, lsb=0.5)
    yield Figure("  level 1", f"{light.lit_ns[1]:.0f} ns", f"{baseline.lit_ns[1]:.0f} ns", "480 ns")
    yield Figure("  worst error over the allowed", f"{error:.2f}", f"{plain_error:.2f}", "1")
    yield Figure(
        "  longest dark gap above 1/8",
        f"{longest_dark_ns(light)[levels > top // 8].max() / 1e3:.0f} µs",
        f"{longest_dark_ns(baseline)[512:].max() / 1e3:.0f} µs",
    )


def _corners():
    """The same pins into chips that are not typical, beside a rig that states their delays."""
    levels = np.arange(4096)
    for name, delays in CORNERS.items():
        config = chain_config()
        probe = probes(config)[0]
        probe = dataclasses.replace(probe, delays=probe.delays | delays)
        stated = ", ".join(f"{key.removesuffix('_ns')} = {ns}" for key, ns in delays.items())
        told = chain_config(keys=f"delays = {{ {stated} }}")
        yield Figure(
            f"Reference rig, {name}",
            _departure(steady(config, levels, probe).lit_ns),
            f"with `delays`: {_departure(steady(told, levels, probe).lit_ns)}",
        )


def _departure(lit_ns):
    lsb = lit_ns * 4095 / lit_ns[-1]
    return (
        f"level 1 is {lsb[1]:.2f}, worst {np.abs(lsb - np.arange(4096)).max():.1f} LSB off, "
        f"least step {np.diff(lsb).min():.2f}"
    )

"""Rigs with one chain, and measurements of it from the virtual board's pins."""

import itertools
import re

import numpy as np

from ledloom import Rig
from ledloom.pins.chain_light import steady_light
from ledloom.pins.monitor import TimingCheck
from ledloom.rigfile import loads, probes
from support import PANEL
from support.pins import rounds, supply_charge
from support.rigs import fpga_of, virtual_of


def chain_config(lanes=8, chips=32, *, chip="IS31FL3726", link="virtual", top="", keys=""):
    """At the fastest clock, unless `keys` have another. That leaves the timing rules no slack."""
    clock = "" if re.search(r"(?m)^clock", keys) else 'clock = "20 MHz"\n'
    return loads(
        f'link = "{link}"\n{top}\n'
        f'[devices.wall]\nchip = "{chip}"\nlanes = {lanes}\nchips = {chips}\n{clock}{keys}\n'
    )


def example_config(path, *, link="virtual", top="", keys=""):
    """An example with another link, and with more keys at its top and in its last table."""
    return loads(f"{top}\n" + path.read_text().replace('"virtual"', f'"{link}"') + keys)


def panel_text(width, ports, depth, *, link="virtual:spi", top=""):
    """The example's panel, in another size."""
    text = PANEL.read_text().replace("width = 64", f"width = {width}")
    return f"{top}\n{text.replace('virtual', link)}ports = {ports}\ndepth = {depth}\n"


def large_panel(ports, depth, **link):
    return loads(panel_text(128, ports, depth, **link))


def violations(config, trace, from_power_on=True):
    check = TimingCheck(probes(config), from_power_on, i2c_hz=config.i2c_hz)
    check.feed(trace)
    assert any(finding.checks for finding in check.findings())
    return check.violations()


def steady(config, levels, probe=None):
    return steady_light(held(config, levels), probe or probes(config)[0])


def held(config, levels):
    """The pins while a still picture shows, after checking every edge from power-on."""
    schedule = config.devices["wall"].settings.schedule
    with Rig(config, record=True) as rig:
        rig["wall"].set(levels)
        rig.show()
        rig.wait(0)
        start_ns = rig.now * 1e9
        rig.wait(2.7 / schedule.repeat_hz)
        trace = virtual_of(rig).take()
    assert not violations(config, trace)
    return trace.between(start_ns, trace.end_ns)


def error_over_allowed(lit_ns, levels, top, *, lsb):
    """`levels` must include `top`, whose light sets the scale."""
    error = np.abs(lit_ns * top / lit_ns.max() - levels)
    return (error / np.maximum(lsb, 0.005 * levels)).max()


def steps_back(lit_ns, levels):
    """The largest share by which any channel is darker than one with a lower level.

    It is 1 if the levels up to 256 do not rise strictly.
    """
    order = np.lexsort((-lit_ns, levels))
    lit_ns, levels = lit_ns[order], levels[order]
    lower = np.searchsorted(levels, levels) - 1
    below_ns = np.maximum.accumulate(lit_ns)[lower[lower >= 0]]
    lit_ns, levels = lit_ns[lower >= 0], levels[lower >= 0]
    if (lit_ns <= below_ns)[levels <= 256].any():
        return 1.0
    return float((below_ns / lit_ns - 1).max())


def supply_current(config, grey):
    """From the pins: times, the charge of a flat grey up to each, and the time that it repeats in.

    Charge counts in nanoseconds of all outputs being on.
    """
    chain, (probe,) = config.devices["wall"].settings, probes(config)
    period_ns = 1e9 / chain.schedule.repeat_hz
    trace = held(config, np.full(chain.channels, grey))
    return *supply_charge(trace, probe, trace.end_ns - 2.1 * period_ns), period_ns


def worst_over_mean(times_ns, charge_ns, period_ns, window_ns):
    starts_ns = np.append(times_ns, times_ns - window_ns).clip(times_ns[0], times_ns[0] + period_ns)

    def drawn(width_ns):
        ends_ns = np.interp(starts_ns + width_ns, times_ns, charge_ns)
        return (ends_ns - np.interp(starts_ns, times_ns, charge_ns)).max() / width_ns

    return drawn(window_ns) / drawn(period_ns)


def ripple_ns(times_ns, charge_ns, period_ns):
    mean = np.interp(times_ns[0] + period_ns, times_ns, charge_ns) / period_ns
    return np.ptp(charge_ns - mean * times_ns)


def is_light_of(config, levels, lit_ns, *, within_ns=0.01):
    """Whether each channel has the light that was compiled for its level, in one refresh cycle."""
    schedule = config.schedules["wall"]
    least_ns, most_ns = schedule.least_light_ns[levels], schedule.light_ns[levels]
    return bool(((lit_ns >= least_ns - within_ns) & (lit_ns <= most_ns + within_ns)).all())


def frames_shown(config, trace, frames):
    """For each round in `trace`, which of `frames` it shows. A torn round fails."""
    # The pins do not mark a round's start, so one start must make every round whole.
    errors = []
    for later in range(len(config.schedules["wall"].slots)):
        try:
            return _whole_frames(config, rounds(trace, probes(config)[0], later), frames)
        except AssertionError as error:
            errors.append(error)
    raise errors[0]


def _whole_frames(config, shown, frames):
    # A dithered round is within one whole LSB of the mean.
    within_ns = 1 if config.schedules["wall"].bits <= 12 else 600
    found = []
    for lit_ns in shown.lit_ns:
        whole = [
            number
            for number, frame in enumerate(frames)
            if is_light_of(config, frame[:16], lit_ns[:16], within_ns=within_ns)
            and is_light_of(config, frame, lit_ns, within_ns=within_ns)
        ]
        assert whole, f"round {len(found)} shows none of the frames that were sent"
        found.append(int(whole[0]))
    return shown.starts_ns, found


def stream(config, frames):
    """Show `frames` as fast as the link takes them: each round's start and frame."""
    round_s = 1 / config.devices["wall"].settings.schedule.refresh_hz
    with Rig(config) as rig:
        rig["wall"].set(frames[0])
        rig.show()
        rig.wait(0)
        virtual_of(rig).record()
        rig.wait(round_s)
        for frame in frames[1:]:
            rig["wall"].set(frame)
            rig.show()
        rig.wait(2.2 * round_s)
        return frames_shown(config, virtual_of(rig).take(), frames)


def new_frames_per_second(starts_ns, shown):
    """Leaves out the last change, since the rounds before it may have waited for nothing."""
    changes = np.flatnonzero(np.diff(shown))[:-1] + 1
    return (changes.size - 1) * 1e9 / (starts_ns[changes[-1]] - starts_ns[changes[0]])


def random_frames(config, count, seed=0):
    settings = config.devices["wall"].settings
    return np.random.default_rng(seed).integers(
        0, settings.max_level + 1, (count, settings.channels)
    )


def changing_frames(config, count, channels):
    """Each differs from the last in so many channels, which are picked at random."""
    numbers, frames = np.random.default_rng(channels), random_frames(config, count)
    for before, frame in itertools.pairwise(frames):
        kept = numbers.permutation(frame.size)[channels:]
        frame[kept] = before[kept]
    return frames


def taken_per_second(rig, board, frames):
    """The rate at which the link carries `frames`, but for the first two, in the board's time."""
    sent_s = []
    for frame in frames:
        rig["wall"].set(frame)
        rig.show()
        sent_s.append(board.now + board.unsent_bytes / rig.config.link.bytes_per_second)
    assert fpga_of(rig).session.resent_packets == 0
    return (len(frames) - 2) / (sent_s[-1] - sent_s[1])

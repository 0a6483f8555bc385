"""Dimming a frame to the rig's `max_current` limits, and then by its dimmer."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from .config import RigConfig
from .frame import Frame, FrameOutcome

# A frame that was dimmed to exactly a limit must not pass it by a float's error.
ROUNDING_MA = 1e-6

Currents = Mapping[str, float]  # in mA, by device


def within_limits(
    config: RigConfig, frame: Frame, dimmer: float = 1, reserved: Sequence[Currents] = ()
) -> Frame:
    """`frame` as it is shown.

    `reserved` has, for each of the rig's limits, what its devices may draw whatever they are sent.
    """
    if not config.limits and dimmer == 1:
        return frame
    return _dimmed(frame, _factors(config, frame, reserved or [{}] * len(config.limits)), dimmer)


def current_ma(frame: Frame, name: str) -> float:
    return frame.settings[name].average_current_ma(frame.levels[name]) or 0


def standby_ma(board: RigConfig) -> Currents:
    frame = board.standby
    return {name: current_ma(frame, name) for name in frame.levels} if frame else {}


def _factors(config: RigConfig, frame: Frame, reserved: Sequence[Currents]) -> dict[str, float]:
    """A limit dims all of its devices alike, and with each of them the whole of its display."""
    factors: dict[str, float] = {}
    drawn_ma = {name: current_ma(frame, name) for name in config.limits_over}
    for limit, kept_ma in zip(config.limits, reserved, strict=True):
        loads = [(drawn_ma[n] * factors.get(n, 1), kept_ma.get(n, 0)) for n in limit.devices]
        if (factor := _largest_factor(loads, limit.most_ma)) < 1:
            for name in config.with_whole_displays(limit.devices):
                factors[name] = factors.get(name, 1) * factor
    return factors


def _largest_factor(loads: Sequence[tuple[float, float]], limit_ma: float) -> float:
    """Each load costs the larger of its dimmed current and what is reserved for it."""
    factor = 1.0
    # Each round finds more loads that have fallen to their reserve, until none is new.
    while factor and sum(max(factor * ma, kept) for ma, kept in loads) > limit_ma + ROUNDING_MA:
        left_ma = limit_ma - sum(kept for ma, kept in loads if factor * ma <= kept)
        dimmable_ma = sum(ma for ma, kept in loads if factor * ma > kept)
        factor = left_ma / dimmable_ma if left_ma > 0 else 0
    return factor


def _dimmed(frame: Frame, factors: Mapping[str, float], dimmer: float) -> Frame:
    if dimmer == 1 and not factors:
        return frame
    levels, limited = dict(frame.levels), dict(frame.outcome.limited)
    for name in factors if dimmer == 1 else frame.levels:
        if not (wanted := frame.levels[name]).any():
            continue
        settings, factor = frame.settings[name], factors.get(name, 1)
        levels[name] = shown = settings.dimmed(wanted, factor * dimmer)
        # Only a limit, or the dimmer at 0, puts a channel out.
        if 0 < dimmer < 1 and len(faint := np.flatnonzero(wanted.astype(bool) > shown)):
            shown[faint] = settings.dimmed(wanted[faint], factor) > 0
        if factor < 1:
            limited[name] = limited.get(name, 1) * factor
    outcome = FrameOutcome(frame.outcome.dimmer * dimmer, MappingProxyType(limited))
    return Frame(levels, frame.settings, outcome)

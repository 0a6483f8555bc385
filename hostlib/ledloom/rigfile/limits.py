"""Dimming a frame to the rig's `max_current` limits, and then by its dimmer."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType

from ..frame import Frame, Outcome
from .config import Limit, RigConfig

# A frame that was dimmed to exactly a limit must not pass it by a float's error.
ROUNDING_MA = 1e-6


def within_limits(config: RigConfig, frame: Frame) -> Frame:
    """`frame` as it is shown."""
    if frame.dimmer == 1 and not config.limits:
        return frame
    return fitted_around(config, frame, config.limits, {})


def fitted_around(
    config: RigConfig, frame: Frame, limits: Iterable[Limit], kept_ma: Mapping[str, float]
) -> Frame:
    """Likewise for these `limits`, while some devices may go on drawing their `kept_ma`."""
    factors = _factors(config, frame, limits, kept_ma)
    if frame.dimmer == 1 and not factors:
        return frame
    levels, limited = dict(frame.levels), dict(frame.outcome.limited)
    for name in factors if frame.dimmer == 1 else config.devices:
        if levels[name].any():
            factor = factors.get(name, 1)
            levels[name] = frame.settings[name].dimmed(levels[name], factor * frame.dimmer)
            if factor < 1:
                limited[name] = limited.get(name, 1) * factor
    outcome = Outcome(frame.outcome.dimmer * frame.dimmer, MappingProxyType(limited))
    return Frame(levels, frame.settings, outcome=outcome)


def current_ma(frame: Frame, name: str) -> float:
    return frame.settings[name].average_current_ma(frame.levels[name]) or 0


def standby_ma(board: RigConfig) -> float:
    frame = board.standby
    return sum(current_ma(frame, name) for name in frame.levels) if frame else 0


def _factors(
    config: RigConfig, frame: Frame, limits: Iterable[Limit], kept_ma: Mapping[str, float]
) -> dict[str, float]:
    """A limit dims all of its devices alike, and with each of them the whole of its display."""
    factors: dict[str, float] = {}
    drawn_ma: dict[str, float] = {}
    for limit in limits:
        left_ma, more_ma = limit.most_ma, 0.0
        for name in limit.devices:
            if name not in drawn_ma:
                drawn_ma[name] = current_ma(frame, name)
            left_ma -= kept_ma.get(name, 0)
            more_ma += max(drawn_ma[name] * factors.get(name, 1) - kept_ma.get(name, 0), 0)
        if more_ma > left_ma + ROUNDING_MA:
            factor = left_ma / more_ma if left_ma > 0 else 0
            for name in config.with_whole_displays(limit.devices):
                factors[name] = factors.get(name, 1) * factor
    return factors

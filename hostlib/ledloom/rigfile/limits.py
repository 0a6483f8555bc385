"""Dimming a frame to the rig's `max_current` limits."""

from collections.abc import Collection

from ..frame import Frame
from .config import RigConfig


def within_limits(config: RigConfig, frame: Frame) -> Frame:
    """`frame`, dimmed for each device's own limit, and then for the rig's."""
    for name, device in config.devices.items():
        if limit_ma := device.max_current_ma:
            frame = dimmed_to(frame, [name], limit_ma, current_ma(frame, name))
    if not config.max_current_ma:
        return frame
    drawn_ma = sum(current_ma(frame, name) for name in config.devices)
    return dimmed_to(frame, config.devices, config.max_current_ma, drawn_ma)


def current_ma(frame: Frame, name: str) -> float:
    return frame.settings[name].average_current_ma(frame.levels[name]) or 0


def dimmed_to(frame: Frame, names: Collection[str], limit_ma: float, drawn_ma: float) -> Frame:
    if drawn_ma <= limit_ma:
        return frame
    factor = limit_ma / drawn_ma
    return frame.with_levels({n: frame.settings[n].dimmed(frame.levels[n], factor) for n in names})

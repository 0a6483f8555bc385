"""The limits on average current, which every frame passes on its way to the chips."""

from collections.abc import Mapping

from .chips.base import Levels, Settings
from .rigfile import RigConfig

Frame = dict[str, Levels]


def within_limits(config: RigConfig, settings: Mapping[str, Settings], frame: Frame) -> Frame:
    """`frame`, dimmed just enough for each device's `max_current` and then for the rig's."""
    for name, device in config.devices.items():
        if device.max_current_ma:
            frame = frame | _dimmed(settings, {name: frame[name]}, device.max_current_ma)
    return _dimmed(settings, frame, config.max_current_ma) if config.max_current_ma else frame


def _dimmed(settings: Mapping[str, Settings], frame: Frame, limit_ma: float) -> Frame:
    drawn_ma = sum(settings[name].average_current_ma(levels) or 0 for name, levels in frame.items())
    if drawn_ma <= limit_ma:
        return frame
    factor = limit_ma / drawn_ma
    return {name: settings[name].dimmed(levels, factor) for name, levels in frame.items()}

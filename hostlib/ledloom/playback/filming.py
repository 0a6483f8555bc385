"""Scenes as a GIF of their light."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from ..levels import Levels
from ..picture.curves import Light
from ..picture.gif import Pixels, write_gif
from ..rigfile import RigConfig
from ..rigfile.canvas import Canvas
from ..rigfile.device import DeviceConfig
from ..rigfile.limits import within_limits
from .scenes import Scene

# In a GIF, for a frame that has no time of its own.
UNTIMED_FRAME_S = 0.04


def film(
    config: RigConfig, canvases: Sequence[Canvas], scenes: Iterable[Scene], path: Path
) -> None:
    """Write a GIF of the light that `scenes` should give, on a rig that is dark otherwise."""
    dark = config.dark_frame()

    def pictures(scene: Scene) -> list[Pixels]:
        sent = within_limits(config, dark.with_levels(scene.levels)).levels
        light = {name: _seen(config.devices[name], sent[name]) for name in scene.levels}
        return [canvas.render(light) for canvas in canvases]

    write_gif(path, ((pictures(each), each.duration_s or UNTIMED_FRAME_S) for each in scenes))


def _seen(device: DeviceConfig, levels: Levels) -> Light:
    """A chain's full level is white, whatever its duty."""
    schedule = device.settings.schedule
    return device.settings.light(levels) / (schedule.duty if schedule else 1)

"""All that the view knows of a rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..frame import Frame
from ..rigfile import RigConfig
from ..rigfile.canvas import Canvas
from .activity import Activity
from .pins import PinReading


@dataclass(frozen=True)
class RigState:
    config: RigConfig
    canvases: Sequence[Canvas]
    source: str  # of the large pictures: model, sent or pins
    frame: Frame  # the last that was sent
    frames: int = 0  # different ones that were sent
    readings: Mapping[Path, PinReading] = field(default_factory=dict)  # by the board's rig file
    is_closed: bool = False
    activity: Activity = field(default_factory=Activity)

    @property
    def absent(self) -> Mapping[Path, str]:
        return {**self.frame.outcome.absent, **self.activity.absent}

    def reading_of(self, device: str) -> PinReading | None:
        return next((each for each in self.readings.values() if device in each.light), None)

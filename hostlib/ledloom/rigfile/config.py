"""A whole rig file, as frozen and validated values."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ledloom_gateware.spec import Spec

from ..base.errors import InputError
from ..base.levels import RigLevels
from ..base.table import suggest
from ..chips.chain import ChainSettings
from ..chips.i2c import I2cSettings
from ..chips.schedule.judge import Schedule
from ..chips.settings import Settings
from .board import BoardConfig
from .devices import Canvas, DeviceConfig
from .frame import Frame
from .inputs import InputConfig
from .leds import LedConfig
from .link import LinkConfig, LoadConfig
from .service import ServiceConfig

_LEAST_TRACE_HOLD_S = 0.02


class Limit(NamedTuple):
    """One `max_current`."""

    devices: tuple[str, ...]
    most_ma: float


def min_limit_ma(limits: Iterable[Limit], devices: Collection[str]) -> float:
    """The tightest of the limits that cover all these devices."""
    over = (limit.most_ma for limit in limits if set(devices) <= set(limit.devices))
    return min(over, default=math.inf)


@dataclass(frozen=True)
class Hardware:
    spec: Spec
    # The devices, in the order of the engines and SDB pins that serve them.
    chains: dict[str, ChainSettings]
    pcc: tuple[str, ...]
    i2c: dict[str, I2cSettings]
    sdb: tuple[str, ...]
    cells: int  # an estimate


@dataclass(frozen=True, kw_only=True)
class RigConfig:
    """A file with `rigs` has no hardware itself, and has the devices and LEDs of all its boards."""

    path: Path
    board: BoardConfig
    link: LinkConfig = field(default_factory=LinkConfig)
    devices: dict[str, DeviceConfig]
    leds: tuple[LedConfig, ...]
    inputs: tuple[InputConfig, ...]
    service: ServiceConfig
    max_current_ma: float | None
    watchdog_s: float | None = None
    load: LoadConfig | None = None
    hardware: Hardware | None = None  # if every device is on one of Linux's own buses
    # What the board shows with no host, within the limits. A device whose picture moves has its
    # levels from the frame in which it draws the most.
    standby: Frame | None = None
    standby_picture: RigLevels | None = None  # a file's first frame, before any dimming
    standby_moving: frozenset[str] = frozenset()  # the devices whose picture moves
    standby_caution: str = ""
    standby_fault: str = ""  # why the gateware has only an animation's first frame
    displays: dict[str, Canvas] = field(default_factory=dict)
    rigs: tuple["RigConfig", ...] = ()
    # Maps, pictures, gathered rig files and so on. They need not exist.
    named_files: tuple[Path, ...] = field(default=(), compare=False)

    @property
    def boards(self) -> tuple["RigConfig", ...]:
        """The rig file of each board."""
        return tuple(board for rig in self.rigs for board in rig.boards) or (self,)

    @property
    def settings(self) -> dict[str, Settings]:
        return {name: device.settings for name, device in self.devices.items()}

    @property
    def served_leds(self) -> tuple[LedConfig, ...]:
        """The LEDs, and the dimmer's own, which has no channel."""
        return (*self.leds, led) if (led := self.service.dimmer_led) else self.leds

    @property
    def files(self) -> list[Path]:
        """This rig file, and all that it gathers."""
        return [self.path, *(path for rig in self.rigs for path in rig.files)]

    def board_of(self, device: str) -> "RigConfig":
        return next(board for board in self.boards if device in board.devices)

    def label(self, board: "RigConfig") -> str:
        """What starts a line about one of the boards."""
        return f"{board.path}: " if self.rigs else ""

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """Every `max_current`, each after those that lie within it."""
        inner = [limit for rig in self.rigs for limit in rig.limits]
        for name, device in () if self.rigs else self.devices.items():
            inner += [Limit((name,), device.max_current_ma)] if device.max_current_ma else []
        own = [Limit(tuple(self.devices), self.max_current_ma)] if self.max_current_ma else []
        return (*inner, *own)

    @cached_property
    def limits_over(self) -> dict[str, list[int]]:
        """For each device that is under a limit, the places of its limits in `limits`."""
        found: dict[str, list[int]] = {}
        for place, limit in enumerate(self.limits):
            for name in limit.devices:
                found.setdefault(name, []).append(place)
        return found

    def sharing_a_limit(self, devices: Iterable[str]) -> set[str]:
        """These devices, if they are under a limit, and all that are under the same limits."""
        places = {place for name in devices for place in self.limits_over.get(name, ())}
        return {name for place in places for name in self.limits[place].devices}

    def limited_alone(self, board: "RigConfig") -> "RigConfig":
        """One of the boards, with the tightest of the limits over it as its own."""
        limit_ma = min_limit_ma(self.limits, board.devices)
        return replace(board, max_current_ma=limit_ma if limit_ma < math.inf else None)

    @property
    def gateware(self) -> Spec | None:
        return self.hardware.spec if self.hardware else None

    @property
    def buses(self) -> dict[str, str]:
        """The devices that are on Linux's own I2C buses, each with its bus."""
        return {name: bus for name, device in self.devices.items() if (bus := device.settings.bus)}

    @property
    def i2c_hz(self) -> int | None:
        return self.gateware.i2c.hz if self.gateware and self.gateware.i2c else None

    @property
    def schedules(self) -> dict[str, Schedule]:
        """The schedule of each device that the FPGA refreshes."""
        found = {name: device.settings.schedule for name, device in self.devices.items()}
        return {name: schedule for name, schedule in found.items() if schedule}

    @property
    def trace_hold_s(self) -> float:
        """How long commands hold their last frame, so that its light can be measured in a trace."""
        repetitions_s = (3.2 / each.repeat_hz for each in self.schedules.values())
        return max([_LEAST_TRACE_HOLD_S, *repetitions_s])

    def on_board(self) -> Self:
        """The rig without the chips on Linux's own buses, which a simulation must leave alone."""
        devices = {name: each for name, each in self.devices.items() if name not in self.buses}
        return replace(self, devices=devices, displays={})

    def dark_frame(self) -> Frame:
        """No light, and the rig file's settings."""
        return Frame(self.dark_levels(), self.settings)

    def dark_levels(self) -> RigLevels:
        return {
            name: np.zeros(each.settings.channels, np.uint16) for name, each in self.devices.items()
        }

    def canvases(self) -> list[Canvas]:
        """Every display, and then each device that is on none."""
        alone = [each for name, each in self.devices.items() if name not in self._display_of]
        return [*self.displays.values(), *map(Canvas.of, alone)]

    def picture_canvases(self) -> list[Canvas]:
        """The displays and the devices with a `layout`; else those with more than one channel."""
        every = self.canvases()
        declared = [c for c in every if c.name in self.displays or c.devices[0].layout.declared]
        return declared or [canvas for canvas in every if canvas.channels > 1]

    def with_whole_displays(self, devices: Iterable[str]) -> set[str]:
        """These devices, and those that share a display with one of them."""
        found = set(devices)
        for display in {self._display_of[name] for name in found if name in self._display_of}:
            found.update(display.places)
        return found

    @cached_property
    def _display_of(self) -> dict[str, Canvas]:
        return {name: display for display in self.displays.values() for name in display.places}

    def canvas(self, name: str) -> Canvas:
        """The display or the device that a user has named."""
        if name not in (known := [*self.displays, *self.devices]):
            raise InputError(f"{self.path} has no device {name!r}; {suggest(name, known)}")
        return self.displays.get(name) or Canvas.of(self.devices[name])

    def device(self, name: str) -> DeviceConfig:
        """The device that a user has named."""
        if display := self.displays.get(name):
            raise InputError(
                f"{name!r} is a display, which has no channels of its own; name one of its "
                f"devices: {', '.join(display.places)}"
            )
        if name not in self.devices:
            raise InputError(f"{self.path} has no device {name!r}; {suggest(name, self.devices)}")
        return self.devices[name]

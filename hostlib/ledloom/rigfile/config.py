"""A whole rig file, as frozen and validated values."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from ledloom_gateware.spec import Spec

from ..errors import InputError
from ..frame import Frame
from ..levels import RigLevels
from ..parsing.table import suggest
from ..schedule.compiler import Schedule
from .board import Board
from .device import DeviceConfig
from .hardware import Hardware
from .inputs import InputConfig
from .leds import LedConfig
from .link import LinkConfig
from .loading import LoadConfig
from .service import ServiceConfig

_LEAST_TRACE_HOLD_S = 0.02


@dataclass(frozen=True, kw_only=True)
class RigConfig:
    path: Path
    board: Board
    link: LinkConfig
    devices: dict[str, DeviceConfig]
    leds: tuple[LedConfig, ...]
    inputs: tuple[InputConfig, ...]
    service: ServiceConfig
    max_current_ma: float | None
    watchdog_s: float | None
    load: LoadConfig | None
    hardware: Hardware | None  # None when every device is on one of Linux's own buses
    standby: Frame | None = None  # what the board shows with no host, within the limits
    standby_picture: RigLevels | None = None  # if it is a file's, and before any dimming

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
        """Of the devices that the FPGA refreshes."""
        found = {name: device.settings.schedule for name, device in self.devices.items()}
        return {name: schedule for name, schedule in found.items() if schedule}

    @property
    def trace_hold_s(self) -> float:
        """How long commands hold their last frame, so that its light can be measured in a trace."""
        repetitions_s = (3.2 / each.repeat_hz for each in self.schedules.values())
        return max([_LEAST_TRACE_HOLD_S, *repetitions_s])

    def on_board(self) -> Self:
        """Without the chips on Linux's own buses, which a simulation must leave alone."""
        return replace(self, devices={n: d for n, d in self.devices.items() if n not in self.buses})

    def dark_frame(self) -> Frame:
        """With the rig file's settings."""
        return Frame(self.dark_levels(), {n: each.settings for n, each in self.devices.items()})

    def dark_levels(self) -> RigLevels:
        return {
            name: np.zeros(each.settings.channels, np.uint16) for name, each in self.devices.items()
        }

    def picture_devices(self) -> list[DeviceConfig]:
        """Those with a `layout`; else those with more than one channel."""
        devices = self.devices.values()
        declared = [device for device in devices if device.layout.declared]
        return declared or [device for device in devices if device.settings.channels > 1]

    def device(self, name: str) -> DeviceConfig:
        """The device that a user has named."""
        if name not in self.devices:
            raise InputError(f"{self.path} has no device {name!r}; {suggest(name, self.devices)}")
        return self.devices[name]

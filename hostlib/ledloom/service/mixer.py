"""What each device should show: what LEDs and clients last set, or a network frame in its place."""

from asyncio import AbstractEventLoop
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..levels import Levels, RigLevels
from ..remote.messages import shape_of
from ..rigfile import RigConfig
from ..rigfile.service import OnExit
from .leds import Numbers
from .leds.fader import default_level


class Mixer:
    """Folds all the changes of one turn of the loop into one frame, which it hands to `post`."""

    def __init__(
        self, config: RigConfig, loop: AbstractEventLoop, post: Callable[[RigLevels], None]
    ) -> None:
        self._config = config
        self._loop = loop
        self._post = post
        self._levels = config.dark_levels()
        self._painted = {name: levels != 0 for name, levels in self._levels.items()}
        # The board already shows this, and keeps it until something else is set.
        for name, levels in (config.standby_picture or {}).items():
            self._levels[name][:] = levels
        self._overrides: RigLevels = {}
        # For a device that the network drives only in part, the channels that it leaves alone.
        self._released: dict[str, NDArray[np.bool_]] = {}
        self._changed: set[str] = set()

    def set_leds(self, device: str, channels: Numbers, levels: Numbers) -> None:
        self._levels[device][channels] = levels
        self._painted[device][channels] = False
        if device not in self._overrides or device in self._released:
            self.touch(device)

    def paint(self, device: str, levels: Levels, chosen: NDArray[np.bool_]) -> None:
        """Set the `chosen` channels for a client. They stay until a client or an LED sets them."""
        np.copyto(self._levels[device], levels, where=chosen)
        self._painted[device] |= chosen
        if device not in self._overrides or device in self._released:
            self.touch(device)

    def inherit(self, other: "Mixer") -> None:
        """Keep what clients have painted, on each device whose levels still mean the same."""
        for name, device in self._config.devices.items():
            before = other._config.devices.get(name)
            if before and shape_of(name, before.settings) == shape_of(name, device.settings):
                self.paint(name, other._levels[name], other._painted[name])

    def own_levels(self) -> RigLevels:
        """Without the network's frames. They must not be changed."""
        return self._levels

    def is_overridden(self, device: str) -> bool:
        return device in self._overrides

    def override(self, device: str, levels: Levels) -> None:
        self._overrides[device] = levels
        self._released.pop(device, None)
        if len(self._levels) > 1:
            self.touch(device)
        else:
            # No other device's share of the frame can follow, so save the loop a turn.
            self.discard()
            self._post({device: levels})

    def override_some(self, device: str, levels: Levels, released: NDArray[np.bool_]) -> None:
        self._overrides[device], self._released[device] = levels, released
        self.touch(device)

    def release(self, device: str) -> None:
        self._released.pop(device, None)
        self._overrides.pop(device, None)
        self.touch(device)

    def discard(self) -> None:
        """Post nothing of what has changed so far."""
        self._changed.clear()

    def all_levels(self) -> RigLevels:
        """Every device's levels, which leaves nothing to post."""
        self.discard()
        return {device: self._showing(device) for device in self._levels}

    def last_levels(self) -> RigLevels:
        """What to leave showing when the service ends."""
        showing = self.all_levels()
        on_exit = self._config.service.on_exit
        if on_exit is OnExit.KEEP:
            return showing
        frame = self._config.dark_levels()
        if on_exit is OnExit.DEFAULT:
            for led in self._config.leds:
                frame[led.device][led.channel] = default_level(led)
        return frame

    def touch(self, device: str) -> None:
        """Post the levels of this device in the loop's next turn."""
        if not self._changed:
            self._loop.call_soon(self._flush)
        self._changed.add(device)

    def _flush(self) -> None:
        if self._changed:
            self._post({device: self._showing(device) for device in self._changed})
            self._changed.clear()

    def _showing(self, device: str) -> Levels:
        override = self._overrides.get(device)
        if override is not None and device in self._released:
            return np.where(self._released[device], self._levels[device], override)
        return self._levels[device].copy() if override is None else override

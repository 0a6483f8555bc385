"""What each device should show. From the top: the network, the playlist, and LEDs and clients."""

from asyncio import AbstractEventLoop
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from ..base.levels import Levels, RigLevels
from ..picture.curves import Light
from ..picture.layout import UNUSED
from ..rig.remote import shape_of
from ..rigfile import RigConfig
from ..rigfile.devices import DeviceConfig
from ..rigfile.service import OnExit
from .leds import Numbers

Mask = NDArray[np.bool_]


def at_brightness(device: DeviceConfig, levels: Levels, drawn: Light) -> Levels:
    """`levels`, with what is `drawn` at the device's `brightness`. See `Mixer.paint`."""
    scaled = np.rint(drawn * device.colour.brightness).clip(0, device.settings.max_level)
    return np.where(np.isnan(drawn), levels, scaled).astype(np.uint16)


class Mixer:
    """Folds all the changes of one turn of the loop into one frame, which it hands to `post`."""

    def __init__(
        self, config: RigConfig, loop: AbstractEventLoop, post: Callable[[RigLevels], None]
    ) -> None:
        self._config = config
        self._loop = loop
        self._post = post
        self._levels = config.dark_levels()
        self._of_leds = config.dark_levels()  # whatever clients have painted over them
        self._painted = {name: levels != 0 for name, levels in self._levels.items()}
        self._drawn = {name: np.full(each.size, np.nan) for name, each in self._levels.items()}
        # The board already shows this, and keeps it until something else is set.
        for name, levels in (config.standby_picture or {}).items():
            self._levels[name][:] = levels
        self._played: RigLevels = {}
        self._has_pixel = {name: each.layout.x != UNUSED for name, each in config.devices.items()}
        self._held: Collection[str] = ()  # the devices that clients have taken from the playlist
        self._overrides: RigLevels = {}
        # For a device that the network drives only in part, the channels that it leaves alone.
        self._released: dict[str, Mask] = {}
        self._changed: set[str] = set()

    def set_leds(self, device: str, channels: Numbers, levels: Numbers) -> None:
        self._levels[device][channels] = self._of_leds[device][channels] = levels
        self._painted[device][channels] = False
        if device not in self._overrides or device in self._released:
            self.touch(device)

    def relight_leds(self) -> None:
        """Show every LED as its files say."""
        for led in self._config.leds:
            channels = np.array(led.channels)
            self.set_leds(led.device, channels, self._of_leds[led.device][channels])

    def paint(
        self, device: str, levels: Levels, chosen: Mask | bool, drawn: Light, first: int = 0
    ) -> None:
        """Set the `chosen` channels for a client. They stay until a client or an LED sets them.

        `drawn` has, for each channel of a picture, its level at a `brightness` of 1, or else NaN.
        All three start at the channel `first`.
        """
        span = slice(first, first + levels.size)
        np.copyto(self._levels[device][span], levels, where=chosen)
        np.copyto(self._drawn[device][span], drawn, where=chosen)
        np.copyto(self._painted[device][span], True, where=chosen)
        if device not in self._overrides or device in self._released:
            self.touch(device)

    def play(self, levels: RigLevels) -> None:
        """The playlist's frame, which never changes afterwards. It gives up any other device."""
        before, self._played = self._played, levels
        for name in before.keys() | levels.keys():
            if before.get(name) is not levels.get(name) and not self.hides([name]):
                self.touch(name)

    def hold(self, devices: Collection[str]) -> None:
        """Clients have these devices, and the playlist has the others back."""
        before, self._held = self._held, devices
        for name in self._played.keys() & (set(before) ^ set(devices)):
            if name in before:
                # Or else the next client would bring this one's picture back.
                ended = self._painted[name] & self._has_pixel[name]
                self._levels[name][ended], self._painted[name][ended] = 0, False
            self.touch(name)

    def hides(self, devices: Collection[str]) -> bool:
        """Whether the playlist cannot be seen on any of these. Any thread may ask."""
        return all(
            name in self._held or (name in self._overrides and name not in self._released)
            for name in devices
        )

    def inherit(self, other: "Mixer") -> None:
        """Keep what clients have painted, on each device whose levels still mean the same.

        Their pictures take on a changed `brightness`.
        """
        self._held = other._held
        for name, device in self._config.devices.items():
            before = other._config.devices.get(name)
            if before and shape_of(name, before.settings) == shape_of(name, device.settings):
                drawn = other._drawn[name]
                levels = at_brightness(device, other._levels[name], drawn)
                self.paint(name, levels, other._painted[name], drawn)
                # The new playlist's first frame may be a while.
                if name in other._played and self._config.service.play:
                    self._played[name] = other._played[name]

    def own_levels(self) -> RigLevels:
        """Without the network's and the playlist's frames. They must not be changed."""
        return self._levels

    def is_overridden(self, device: str) -> bool:
        return device in self._overrides

    def override(self, device: str, levels: Levels, released: Mask | None = None) -> None:
        self._overrides[device] = levels
        self._released.pop(device, None)
        if released is not None:
            self._released[device] = released
        if released is not None or len(self._levels) > 1:
            self.touch(device)
        else:
            # No other device's share of the frame can follow, so save the loop a turn.
            self.discard()
            self._post({device: levels})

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
                led.paint(frame, led.tinted(led.resting_brightness))
        return frame

    def touch(self, device: str) -> None:
        """Post the levels of this device in the loop's next turn."""
        if not self._changed:
            self._loop.call_soon(self.flush)
        self._changed.add(device)

    def post_now(self) -> None:
        """Post what has changed, even if that is nothing."""
        self._post({device: self._showing(device) for device in self._changed})
        self._changed.clear()

    def flush(self) -> None:
        if self._changed:
            self.post_now()

    def _showing(self, device: str) -> Levels:
        override = self._overrides.get(device)
        if override is not None and device not in self._released:
            return override
        if device in self._played and device not in self._held:
            below = np.where(self._has_pixel[device], self._played[device], self._levels[device])
        else:
            below = self._levels[device].copy()
        return below if override is None else np.where(self._released[device], below, override)

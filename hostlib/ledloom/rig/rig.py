"""An open rig: `set` on its devices or `draw` on its displays, then `show`."""

import math
import os
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from .. import chips
from ..base.errors import Error
from ..base.table import suggest
from ..chips.device import Device, picture_to_draw
from ..link.port import Port
from ..rigfile import RigConfig
from ..rigfile.devices import Canvas
from ..rigfile.frame import FADE_STEP_S, Frame, check_dimmer, faded
from ..rigfile.wires import place_of
from .backends import Backend, open_backend
from .pacing import Pacer, beats

if TYPE_CHECKING:
    from PIL.Image import Image


class Display:
    """Several devices on one canvas. A rig makes its displays, and `rig[name]` gives one.

    Members:
        name: as in the rig file.
        width, height: the size of the canvas, in pixels.
        devices: each `Device` on it, by its name.

    Raises:
        ValueError: from `draw`, for what is no picture.
    """

    def __init__(self, canvas: Canvas, devices: Mapping[str, Device[Any]]) -> None:
        self.name, self.width, self.height = canvas.name, canvas.width, canvas.height
        self.devices = {name: devices[name] for name in canvas.places}
        self._canvas = canvas

    def draw(self, picture: "Image | ArrayLike", *, fit: str = "stretch") -> None:
        """Stage one picture across all the devices, as `Device.draw` does for one."""
        whole = picture_to_draw(self.name, picture, fit)
        for name, levels in self._canvas.levels_of_picture(whole, fit).items():
            self.devices[name].set_drawn(levels)


class Rig:
    """An open rig, as `ledloom.open` and `connect` make it. Only one thread at a time may use it.

    Its devices stage levels and settings, `show` makes a `Frame` of them, and its backend takes
    that to the chips.

    Parameters:
        config: the rig file.
        backend: by default, the one that the rig's `link` names.
        trace, record, port: for that default backend, as `open_backend` describes them.

    Members:
        devices: each `Device` by its name, which `rig[name]` also gives.
        displays: each `Display` by its name, which `rig[name]` also gives.
        dimmer: a factor from 0 to 1 on all the light, which `show` sends and `fade` moves.
        absent: why a board cannot be reached, by the path of its rig file.
        now: the board's time in seconds.
        view_url: the address of the live view, if it is shown in one.
        show, wait, poll, close: send what is staged, pause, do the upkeep, and end.

    Raises:
        InputError: if a trace cannot be written.
        LinkError: if the board is absent or busy, or has gateware for another rig. Of several
            boards, some may be absent.
        DeviceError: if an I2C chip fails. The other devices have been updated then.
        ToolError: if the virtual board cannot be built.
    """

    def __init__(
        self,
        config: RigConfig,
        backend: Backend | None = None,
        *,
        trace: str | os.PathLike[str] | None = None,
        record: bool = False,
        port: Port | None = None,
    ) -> None:
        self.config = config
        self._backend = backend or open_backend(config, trace=trace, record=record, port=port)
        self.view_url = self._backend.view_url
        self.devices: dict[str, Device[Any]] = {
            name: chips.make_device(name, device.settings, place_of(config, name, self._operate))
            for name, device in config.devices.items()
        }
        self.displays = {n: Display(each, self.devices) for n, each in config.displays.items()}
        self._backend.adopt(self.devices)
        self._closed = False

    def __getitem__(self, name: str) -> Any:
        """The display or the device of that name. A device's class depends on the part."""
        if found := self.devices.get(name) or self.displays.get(name):
            return found
        known = [*self.displays, *self.devices]
        raise KeyError(f"the rig has no device {name!r}; {suggest(str(name), known)}")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        # A failure to deliver the last frame must not hide what ended the block.
        with suppress(Error) if error else nullcontext():
            self.close()

    @property
    def now(self) -> float:
        """Board time in seconds: simulated on the virtual board, else since opening."""
        return self._backend.now

    @property
    def dimmer(self) -> float:
        """It applies after `max_current`. A value outside 0 to 1 raises `ValueError`."""
        return self._backend.dimmer

    @dimmer.setter
    def dimmer(self, factor: float) -> None:
        self._backend.dimmer = check_dimmer(factor)

    @property
    def absent(self) -> Mapping[Path, str]:
        """Why a board cannot be reached, by its rig file. Any thread may read it."""
        return self._backend.absent

    def show(self) -> None:
        """Send what changed. Earlier frames may still be on their way when this returns."""
        levels, settings = {}, {}
        for name, device in self.devices.items():
            levels[name], settings[name] = device.levels, device.settings
        self._backend_if_open().send(Frame(levels, settings))

    def fade(self, dimmer: float, seconds: float) -> None:
        """Show what is staged, while the dimmer moves to this value over so much board time."""
        first, last = self.dimmer, check_dimmer(dimmer)
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot fade for {seconds} seconds")
        for time_s in Pacer(self).on_time(beats(1 / FADE_STEP_S, seconds)):
            self.dimmer = faded(first, last, time_s / seconds)
            self.show()
        self.dimmer = last
        self.show()

    def wait(self, seconds: float = 0) -> None:
        """Wait until all that was sent is showing, and then for `seconds` of board time."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot wait for {seconds} seconds")
        self._backend_if_open().wait(seconds)

    def poll(self) -> float:
        """Upkeep for a host that is idle, and the seconds until it should be called again.

        It resends what was lost, feeds the watchdog, mends chips after a brown-out, and restores
        everything after a reset or a replug.
        """
        return self._backend_if_open().poll()

    def close(self) -> None:
        """See the last frame through, and let the board go. The LEDs stay as they are."""
        if not self._closed:
            self._closed = True
            self._backend.close()

    def _operate(self, device: str, operation: str) -> Any:
        return self._backend_if_open().operate(device, operation)

    def _backend_if_open(self) -> Backend:
        if self._closed:
            raise ValueError("the rig is closed")
        return self._backend

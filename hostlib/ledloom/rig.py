"""An open rig: `set` on its devices, then `show`."""

import functools
import math
import os
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from . import chips
from .backends import Backend, open_backend
from .chips.device import Device, Place
from .errors import Error
from .frame import Frame
from .links.port import Port
from .parsing.table import suggest
from .rigfile import RigConfig
from .rigfile.wires import signals_of
from .watching import Watcher, WatcherThread

if TYPE_CHECKING:
    from .fpga import Fpga
    from .virtual import VirtualBoard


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
        now: the board's time in seconds.
        view_url: the address of the live view, if it is shown in one.
        show, wait, poll, close: send what is staged, pause, do the upkeep, and end.

    Raises:
        InputError: if a trace cannot be written.
        LinkError: if the board is absent or busy, or has gateware for another rig.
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
        self.backend = backend or open_backend(config, trace=trace, record=record, port=port)
        self.view_url: str | None = None
        self.devices: dict[str, Device[Any]] = {}
        for name, device in config.devices.items():
            operate = functools.partial(self.operate, name)
            place = Place(device.layout, device.colour, signals_of(config, name), operate)
            self.devices[name] = chips.make_device(name, device.settings, place)
        self.backend.adopt(self.devices)
        self._closed = False
        self._on_close = ExitStack()

    def __getitem__(self, name: str) -> Any:
        """The device of that name. Its class depends on the part."""
        if name not in self.devices:
            raise KeyError(f"the rig has no device {name!r}; {suggest(str(name), self.devices)}")
        return self.devices[name]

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
        return self.backend.now

    def show(self) -> None:
        """Send what changed. Earlier frames may still be on their way when this returns."""
        levels, settings = {}, {}
        for name, device in self.devices.items():
            levels[name], settings[name] = device.levels, device.settings
        self.send(Frame(levels, settings))

    def send(self, frame: Frame) -> None:
        """Like `show`, for a frame that was staged elsewhere."""
        self._open_backend().send(frame)

    def wait(self, seconds: float = 0) -> None:
        """Wait until all that was sent is showing, and then for `seconds` of board time."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"cannot wait for {seconds} seconds")
        self._open_backend().wait(seconds)

    def poll(self) -> float:
        """Upkeep for a host that is idle, and the seconds until it should be called again.

        It resends what was lost, feeds the watchdog, mends chips after a brown-out, and restores
        everything after a reset or a replug.
        """
        return self._open_backend().poll()

    def operate(self, device: str, operation: str) -> Any:
        """Run one of a part's own operations now, such as its `probe`."""
        return self._open_backend().operate(device, operation)

    def watch(self, watcher: Watcher, *, backlog: int = 1) -> None:
        """Give `watcher` each frame from now on, as `max_current` has dimmed it."""
        thread = WatcherThread(watcher, backlog)
        self.backend.on_sent.append(thread.post)
        self.call_on_close(thread.close)

    def call_on_close(self, callback: Callable[[], None]) -> None:
        """The last to be added is called first."""
        self._on_close.callback(callback)

    def close(self) -> None:
        """See the last frame through, and let the board go. The LEDs stay as they are."""
        if not self._closed:
            self._closed = True
            with self._on_close:
                self.backend.close()

    @property
    def virtual(self) -> "VirtualBoard | None":
        """For tests, which record its pins and plant its faults."""
        return self.backend.virtual

    @property
    def fpga(self) -> "Fpga | None":
        """For tests, which send packets of their own."""
        return self.backend.fpga

    def _open_backend(self) -> Backend:
        if self._closed:
            raise ValueError("the rig is closed")
        return self.backend

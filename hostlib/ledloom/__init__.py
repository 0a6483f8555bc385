"""Drive Lumissil/ISSI LED chips from Linux. `docs/python.md` lists the public names."""

import os

from .base.errors import DeviceError, Error, InputError, LinkError, ToolError
from .chips.device import Device
from .rig.backends import find_backend_in_service as _find_backend_in_service
from .rig.pacing import FrameClock
from .rig.rig import Display, Rig
from .rigfile import load as _load

__all__ = [
    "Device",
    "DeviceError",
    "Display",
    "Error",
    "FrameClock",
    "InputError",
    "LinkError",
    "Rig",
    "ToolError",
    "connect",
    "open",
]


def open(
    path: str | os.PathLike[str],
    *,
    trace: str | os.PathLike[str] | None = None,
    view: bool | int = False,
) -> Rig:
    """Open the rig that the TOML file at `path` describes. No LED changes before `Rig.show`.

    On the virtual board, `trace` names a VCD file that gets every pin from power-on. With `view`,
    which is True or a port, a browser can see the light at `Rig.view_url`.
    """
    config = _load(path)
    if view is False:
        return Rig(config, trace=trace)
    from .rig.view import VIEW_PORT
    from .rig.view.live import LiveView

    if not (isinstance(view, int) and 0 <= view <= 0xFFFF):
        raise ValueError(f"view must be True, False or a port from 0 to 65535, not {view!r}")
    page = LiveView(VIEW_PORT if view is True else view)
    try:
        return Rig(config, page.open_boards(config, trace=trace, closes_view=True))
    except BaseException:
        page.close()
        raise


def connect(path: str | os.PathLike[str]) -> Rig:
    """Drive the rig through the service that runs the rig file at `path`, or raise `LinkError`."""
    if backend := _find_backend_in_service(config := _load(path)):
        return Rig(config, backend)
    raise LinkError(f"no service runs {path}; start `ledloom serve`, or use `ledloom.open`")

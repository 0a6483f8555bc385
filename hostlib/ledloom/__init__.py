"""Drive Lumissil/ISSI LED chips from Linux. `docs/python.md` lists the public names."""

from .errors import DeviceError, Error, InputError, LinkError, ToolError

__all__ = ["DeviceError", "Error", "InputError", "LinkError", "ToolError"]

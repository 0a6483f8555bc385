"""The one family of exceptions. Each message names the cause and says what to do."""

import importlib.util
import signal
import sys

# The names that pip has for those modules that are imported under another.
_PIP_NAMES = {
    "PIL": "pillow",
    "amaranth": "'amaranth[builtin-yosys]'",
    "cocotb_tools": "cocotb",
    "cocotbext": "cocotbext-uart",
    "periphery": "python-periphery",
    "serial": "pyserial",
    "usb": "pyusb",
    "vcd": "pyvcd",
}


class Error(Exception):
    """Anything that ledloom itself reports."""


class InputError(Error):
    """A rig file, picture, map, capture or argument that cannot be used."""


class LinkError(Error):
    """The board cannot be reached, or runs gateware that does not suit the rig."""


class DeviceError(Error):
    """An LED chip did not do what it was told."""


class ToolError(Error):
    """A compiler, synthesis tool or programmer is missing, or failed."""


def ending(status: int) -> str:
    """How a program ended, from the `returncode` of its process."""
    if status >= 0:
        return f"ended with status {status}"
    cause = ", perhaps for lack of memory" if -status == signal.SIGKILL else ""
    return f"died of signal {-status} ({signal.strsignal(-status)}){cause}"


def missing_package(module: str, needed_for: str = "this command") -> ToolError:
    module = module.partition(".")[0]
    return ToolError(
        f"{needed_for} needs the Python package {module}, which is not installed; run "
        f"`{sys.executable} -m pip install {_PIP_NAMES.get(module, module)}`, or `pip install .` "
        "in ledloom's checkout for everything"
    )


def require_package(module: str, needed_for: str) -> None:
    if not importlib.util.find_spec(module):
        raise missing_package(module, needed_for)

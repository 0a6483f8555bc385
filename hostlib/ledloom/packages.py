"""Python packages that a small host leaves out, and what to say when one is needed."""

import importlib.util
import sys

from .errors import ToolError

# By the name under which each is imported, where pip knows it by another.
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

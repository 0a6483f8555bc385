"""Datasheet-checked models of LED driver chips, for any design's cocotb tests."""

from importlib.metadata import version

from .monitor import Monitor
from .ports import SpiHost, UartHost

__all__ = ["Monitor", "SpiHost", "UartHost"]
__version__ = version("ledloom")

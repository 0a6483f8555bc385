"""Datasheet-checked models of LED driver chips, for any design's cocotb tests."""

from importlib.metadata import version

from ledloom.cosim.monitor import Monitor
from ledloom.cosim.ports import SpiHost, UartHost

__all__ = ["Monitor", "SpiHost", "UartHost"]
__version__ = version("ledloom")

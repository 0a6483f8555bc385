"""What the on/off shift registers share."""

from .driver import Chain
from .settings import ChainSettings, read_resistor
from .shape import ShiftChip

__all__ = ["Chain", "ChainSettings", "ShiftChip", "read_resistor"]

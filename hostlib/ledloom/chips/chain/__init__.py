"""What the on/off shift registers share."""

from .driver import Chain
from .settings import ChainSettings, read_resistor
from .shape import SetupWord, ShiftChip

__all__ = ["Chain", "ChainSettings", "SetupWord", "ShiftChip", "read_resistor"]

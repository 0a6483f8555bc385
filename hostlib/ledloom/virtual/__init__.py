"""The virtual board: the real gateware under Verilator, with the chips' models on its pins."""

from .board import VirtualBoard
from .ports import virtual_port

__all__ = ["VirtualBoard", "virtual_port"]

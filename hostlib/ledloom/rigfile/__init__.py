"""The rig file: one board, and what is wired to it. `docs/rig-file.md` lists its keys."""

from .config import RigConfig
from .reader import load, load_board, loads
from .stream import stream_specs
from .wires import probes

__all__ = ["RigConfig", "load", "load_board", "loads", "probes", "stream_specs"]

"""Where a rig's frames go. Only this package knows a simulated board from a real one."""

import os
from pathlib import Path

from ..links.port import Port
from ..rigfile import RigConfig
from .base import Backend, RecordingBackend
from .gathered import GatheredBackend
from .paced import PacedBackend
from .port import PortBackend
from .real import RealBackend
from .service import find_backend_in_service
from .simulated import SimulatedBackend

__all__ = [
    "Backend",
    "PortBackend",
    "RecordingBackend",
    "backend_of",
    "find_backend_in_service",
    "open_backend",
]


def backend_of(config: RigConfig) -> type[RealBackend | SimulatedBackend]:
    """The class that one board's `link` names."""
    return SimulatedBackend if config.link.virtual and config.hardware else RealBackend


def open_backend(
    config: RigConfig,
    *,
    trace: str | os.PathLike[str] | None = None,
    record: bool = False,
    port: Port | None = None,
    real_time: bool = False,
) -> Backend:
    """The rig's own boards, or the one behind `port`.

    A virtual board writes its pins to the VCD file `trace`, and with `record` keeps them in memory.
    With `real_time` and no trace to fill, it is left out, so that frames go at a real board's pace.
    """
    traces = trace_files(config, Path(trace)) if trace else {}

    def make_board(board: RigConfig) -> PortBackend:
        if port or backend_of(board) is RealBackend:
            return RealBackend(board, port, trace=trace, spooled=bool(config.rigs))
        if real_time and not trace:
            return PacedBackend(board)
        return SimulatedBackend(board, trace=traces.get(board.path), record=record)

    if port and config.rigs:
        raise ValueError("one port cannot stand in for the links of several boards")
    return (GatheredBackend(config, make_board) if config.rigs else make_board(config)).opened()


def trace_files(config: RigConfig, trace: Path) -> dict[Path, Path]:
    """Each of several boards has its own, named after its rig file or else numbered."""
    if not config.rigs:
        return {config.path: trace}
    paths = [board.path for board in config.boards]
    are_distinct = len({path.stem for path in paths}) == len(paths)
    return {
        path: trace.parent / f"{trace.stem}-{path.stem if are_distinct else number}{trace.suffix}"
        for number, path in enumerate(paths, 1)
    }

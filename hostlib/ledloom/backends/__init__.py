"""Where a rig's frames go. Only this package knows a simulated board from a real one."""

import os

from ..links.port import Port
from ..rigfile import RigConfig
from .base import Backend, RecordingBackend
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
    """The class that the rig's `link` names."""
    return SimulatedBackend if config.link.virtual and config.hardware else RealBackend


def open_backend(
    config: RigConfig,
    *,
    trace: str | os.PathLike[str] | None = None,
    record: bool = False,
    port: Port | None = None,
    real_time: bool = False,
) -> Backend:
    """The rig's own board, or the one behind `port`.

    A virtual board writes its pins to the VCD file `trace`, and with `record` keeps them in memory.
    With `real_time` and no trace to fill, it is left out, so that frames go at a real board's pace.
    """
    if port or backend_of(config) is RealBackend:
        return RealBackend(config, port, trace=trace)
    if real_time and not trace:
        return PacedBackend(config)
    return SimulatedBackend(config, trace=trace, record=record)

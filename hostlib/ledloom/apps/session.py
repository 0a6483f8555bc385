"""Open a rig for a command that changes some lights and then exits."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..config.table import suggest
from ..errors import InputError
from ..rig import TRACE_HOLD_S, Rig
from ..rigfile import RigConfig
from ..rigfile.device import DeviceConfig
from .saved_levels import remembering

_log = logging.getLogger(__name__)


def find_device(config: RigConfig, name: str) -> DeviceConfig:
    if name not in config.devices:
        raise InputError(f"{config.path} has no device {name!r}; {suggest(name, config.devices)}")
    return config.devices[name]


@contextmanager
def one_shot(config: RigConfig, trace: Path | None) -> Iterator[Rig]:
    """The rig, with the levels that the last such command left."""
    with Rig(config, trace=trace) as rig, remembering(rig):
        if rig.virtual and not trace:
            _log.info("The virtual board ends with this command; --trace VCD keeps its pins.")
        yield rig
        rig.wait(TRACE_HOLD_S if trace else 0)
    if config.watchdog_s and not config.link.virtual:
        _log.warning("The rig's watchdog will blank the LEDs in %g s.", config.watchdog_s)
